"""The ``serve`` command."""

"""The ``report`` command."""

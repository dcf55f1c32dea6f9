"""The method ``fast-gradient``."""

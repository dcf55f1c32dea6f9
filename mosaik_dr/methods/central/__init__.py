"""The method ``central``."""

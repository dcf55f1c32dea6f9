"""The method ``nodal-pricing``."""

"""Whole jobs, as the commands and the Python functions offer them."""

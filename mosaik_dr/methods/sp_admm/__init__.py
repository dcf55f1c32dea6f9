"""The method ``sp-admm``."""

"""The method ``incentive-admm``."""

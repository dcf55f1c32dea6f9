"""Residential demand response on unbalanced feeders, as a mosaik co-simulation."""

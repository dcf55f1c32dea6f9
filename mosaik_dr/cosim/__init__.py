"""The mosaik simulators and their wiring: thin adapters around the homes, the grid and the controller."""

"""Prices and tariffs, the cost of supply as a planner sees it, and the settlement of what happened."""

"""Behaviour noise, the conditions that homes really meet, and forecasts of them."""

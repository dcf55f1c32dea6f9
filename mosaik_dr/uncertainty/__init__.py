"""Behaviour noise, the conditions that homes really meet, forecasts of them, and scenarios around those."""

"""What every layer shares: array types, the clock, errors and the base of all settings."""

"""The rolling horizon: when to plan, on what, and what to do when a plan fails."""

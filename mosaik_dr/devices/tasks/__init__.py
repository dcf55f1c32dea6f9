"""The scheduling problems to which all device kinds reduce, each with a fast solver and an exact model."""

from mosaik_dr.devices.tasks.base import Curve, Model, Schedule, Task, Terms

__all__ = ["Curve", "Model", "Schedule", "Task", "Terms"]

"""Comfort bands that a day-ahead plan leaves partly unused, so that re-plans have room to absorb forecast errors."""

from dataclasses import replace

from mosaik_dr.devices.base import Device
from mosaik_dr.devices.fleet import Fleet


def holding_back(fleet: Fleet, share: float) -> Fleet:
    """The fleet with the limits of its rooms and tanks moved toward their set-points by this share."""
    return replace(fleet, devices=tuple(_narrowed(device, share) for device in fleet.devices)) if share else fleet


def _narrowed(device: Device, share: float) -> Device:
    params = device.params.copy()
    if device.kind == "hvac":
        params["band_k"] *= 1 - share
    elif device.kind == "water_heater":
        params["min_c"] += share * (params["setpoint_c"] - params["min_c"])
    else:
        return device
    return replace(device, params=params)

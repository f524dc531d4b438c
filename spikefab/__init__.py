"""Spiking neural networks as FPGA hardware, checked against Brian2.

The names below are the public API. Each is imported on first use, so that a host script never
pays for Amaranth, Brian2 or Numba.
"""

import importlib
from typing import Any

_HOMES = {
    "Activity": "host.activity",
    "Device": "host.device",
    "Events": "host.events",
    "FitError": "neuron_models.errors",
    "Geometry": "hdl.geometry",
    "InputError": "neuron_models.errors",
    "LinkError": "neuron_models.errors",
    "Network": "neuron_models.network",
    "NeuronModel": "neuron_models.model",
    "SpikefabError": "neuron_models.errors",
    "SpikefabWarning": "neuron_models.errors",
    "Spikes": "host.spikes",
    "ToolError": "neuron_models.errors",
    "build": "boards.building",
    "closed_loop": "host.closed_loop",
    "connect": "sim.targets",
    "estimate": "boards.planner",
    "generate": "sim.export",
    "load_network": "experiments.catalogue",
    "read_events": "host.events",
    "read_image": "protocol.image",
    "read_recording": "host.recording",
    "replay": "sim.targets",
    "run": "sim.targets",
    "verify": "sim.verification",
    "write_network": "neuron_models.network_file",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

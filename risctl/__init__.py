"""Optimize, calibrate and drive a reconfigurable intelligent surface.

The names in `__all__` are the public API. Each loads on first use, so that importing is quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from risctl.errors import DeviceError, InfeasibleError, InputError, RisctlError, RisctlWarning
from risctl.version import __version__

if TYPE_CHECKING:
    from risctl.boards.board import Board
    from risctl.boards.connect import connect
    from risctl.boards.results import BoardStatus, PushResult
    from risctl.network.channel_file import load_channels, save_channels
    from risctl.network.channels import Channels
    from risctl.network.fading import draw_channels
    from risctl.network.scenario import Scenario, load_scenario
    from risctl.planning.optimize import optimize
    from risctl.planning.plan import Plan
    from risctl.planning.plan_file import load_plan, save_plan
    from risctl.surface.hardware import Hardware, load_hardware

_NAMES_BY_MODULE = {
    "boards.board": ("Board",),
    "boards.connect": ("connect",),
    "boards.results": ("BoardStatus", "PushResult"),
    "network.channel_file": ("load_channels", "save_channels"),
    "network.channels": ("Channels",),
    "network.fading": ("draw_channels",),
    "network.scenario": ("Scenario", "load_scenario"),
    "planning.optimize": ("optimize",),
    "planning.plan": ("Plan",),
    "planning.plan_file": ("load_plan", "save_plan"),
    "surface.hardware": ("Hardware", "load_hardware"),
}

__all__ = [
    "Board",
    "BoardStatus",
    "Channels",
    "DeviceError",
    "Hardware",
    "InfeasibleError",
    "InputError",
    "Plan",
    "PushResult",
    "RisctlError",
    "RisctlWarning",
    "Scenario",
    "__version__",
    "connect",
    "draw_channels",
    "load_channels",
    "load_hardware",
    "load_plan",
    "load_scenario",
    "optimize",
    "save_channels",
    "save_plan",
]


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:  # Hidden from type checkers, which would otherwise accept any name.

    def __getattr__(name: str) -> Any:
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f"risctl.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module 'risctl' has no attribute {name!r}")

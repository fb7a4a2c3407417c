"""A simulated board and bench for your tests. Installing risctl registers these pytest fixtures."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from risctl.simulation.lab import SimulatedLab
    from risctl.surface.hardware import Hardware


@pytest.fixture
def make_ris_sim() -> Iterator[Callable[..., SimulatedLab]]:
    """`make_ris_sim(hardware=None, seed=0, elements=64, dead=2, ...)`: the keys of `sim://`."""
    # Imported here, since pytest loads this plugin for every project in the environment.
    from risctl.simulation.lab import SimulatedLab
    from risctl.simulation.setup import SimulationSetup

    with ExitStack() as labs:

        def make(hardware: Hardware | None = None, **setup: Any) -> SimulatedLab:
            return labs.enter_context(SimulatedLab(hardware, SimulationSetup.parse(setup)))

        yield make


@pytest.fixture
def ris_sim(make_ris_sim: Callable[..., SimulatedLab]) -> SimulatedLab:
    """The default simulated lab.

    Connect to `.socket` or `.serial`, and to `.vna`, `.dmm` and `.power_meter`. Inspect `.board`,
    `.bench` and `.instruments`.
    """
    return make_ris_sim()

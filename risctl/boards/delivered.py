"""What a simulated board's hidden truth gives a plan. For reports only."""

import numpy as np

from risctl.arrays import Ints
from risctl.network.channels import Channels
from risctl.network.rates import Rates
from risctl.planning.plan import Plan
from risctl.simulation.lab import SimulatedLab
from risctl.simulation.panel import SimulatedPanel

# The paths of unrelated rooms correlate by about one over the root of the number of elements.
_LEAST_CORRELATION = 0.5


def delivered_rates(
    plan: Plan, codes: Ints, truth: SimulatedPanel, lab: SimulatedLab | None
) -> Rates | None:
    """Sounded channels would hide their own error, so the hidden ones take their place."""
    channels = plan.channels
    if truth.hardware.elements != channels.elements:
        return None
    if channels.error is not None:
        hidden = _hidden_channels(truth, lab)
        if hidden is not None and _same_room(hidden, channels):
            channels = hidden
    return plan.rates_with(truth.reflection_of(codes), channels)


def _hidden_channels(truth: SimulatedPanel, lab: SimulatedLab | None) -> Channels | None:
    """The bench's network, or else the one that `risctl sound` measures when none is named."""
    from risctl.simulation.couplings import PAPER, network_channels

    if lab is not None and lab.bench.size is not None:
        return lab.bench.truth().channels
    # Any other name is a file of the other process, and no file is opened on a board's word.
    if (truth.setup.network or PAPER).lower() == PAPER:
        return network_channels(PAPER, truth.hardware, truth.setup)
    return None


def _same_room(hidden: Channels, sounded: Channels) -> bool:
    if (hidden.links, hidden.users) != (sounded.links, sounded.users):
        return False
    overlap = np.abs((hidden.cascaded.conj() * sounded.cascaded).sum(axis=1))
    sizes = np.linalg.norm(hidden.cascaded, axis=1) * np.linalg.norm(sounded.cascaded, axis=1)
    return bool((overlap >= _LEAST_CORRELATION * sizes).all())

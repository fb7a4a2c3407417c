"""What every solver is given, and what it returns."""

from dataclasses import dataclass
from typing import Literal

from risctl.arrays import Complexes, Floats, Ints
from risctl.network.channels import Channels
from risctl.network.limits import Limits
from risctl.network.rates import Allocation

Objective = Literal["se", "ee"]
Pairing = tuple[int | None, ...]


def pairing_of(partners: Ints) -> Pairing:
    """From an assignment, which marks a link that is not served with -1."""
    return tuple(None if user < 0 else user for user in partners.tolist())


def links_served(pairing: Pairing) -> int:
    return sum(user is not None for user in pairing)


@dataclass(frozen=True, eq=False)
class Problem:
    """The paper's (P1) or (P2).

    Each reflection comes from its row of `table`, shape (M or 1, S). With no table it lies on
    the unit circle (F2), or anywhere within it (F1) if `free_amplitude`. `static_power_w` is the
    part of the energy efficiency's denominator that no plan can change. `error_power` is what
    errors add to each path's power gain. A `pairing` holds the solver to those pairs.
    """

    channels: Channels
    limits: Limits
    table: Complexes | None = None
    free_amplitude: bool = False
    objective: Objective = "se"
    static_power_w: float = 1.0
    error_power: Floats | None = None
    pairing: Pairing | None = None
    seed: int = 0


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's best point, feasible or not: whoever called it checks that.

    `states` index the problem's table, if it has one. `history` is the objective at each
    iteration, `stopped` says why the search ended, and `notes` are for the user.
    """

    allocation: Allocation
    reflection: Complexes
    states: Ints | None
    history: tuple[float, ...]
    stopped: str
    notes: tuple[str, ...] = ()

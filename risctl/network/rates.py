"""SINR, rates and the constraint check. Shares no code with the solvers that it checks."""

from dataclasses import dataclass

import numpy as np

from risctl.arrays import Complexes, Floats
from risctl.network.channels import Channels
from risctl.network.limits import Limits

# Powers are computed to sit exactly on a limit, so a check has to forgive rounding.
_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Allocation:
    """Each D2D link's cellular user (None if it is not served), and all transmit powers."""

    pairing: tuple[int | None, ...]
    power_d2d_w: Floats
    power_cu_w: Floats

    @property
    def total_power_w(self) -> float:
        return float(self.power_d2d_w.sum() + self.power_cu_w.sum())


@dataclass(frozen=True, eq=False)
class Rates:
    """Linear SINR of each D2D link and cellular user, and the rates in bps/Hz that follow."""

    sinr_d2d: Floats
    sinr_cu: Floats

    @property
    def d2d(self) -> Floats:
        return np.log2(1 + self.sinr_d2d)

    @property
    def cu(self) -> Floats:
        return np.log2(1 + self.sinr_cu)

    @property
    def total(self) -> float:
        return float(self.d2d.sum() + self.cu.sum())


def evaluate(
    channels: Channels,
    reflection: Complexes,
    allocation: Allocation,
    noise_w: float,
    error_power: Floats | None = None,
) -> Rates:
    """The paper's SINR equations. `error_power` is added to each interfering power gain."""
    power_gain = np.abs(channels.gains(reflection)) ** 2
    wanted = channels.split(power_gain)
    unwanted = wanted if error_power is None else channels.split(power_gain + error_power)
    p_d2d, p_cu = allocation.power_d2d_w, allocation.power_cu_w
    sinr_d2d = np.zeros(channels.links)
    at_bs_w = np.full(channels.users, noise_w)
    for n, k in enumerate(allocation.pairing):
        if k is not None:
            sinr_d2d[n] = p_d2d[n] * wanted.tx_rx[n] / (p_cu[k] * unwanted.cu_rx[n, k] + noise_w)
            at_bs_w[k] += p_d2d[n] * unwanted.tx_bs[n]
    return Rates(sinr_d2d, p_cu * wanted.cu_bs / at_bs_w)


def violations(allocation: Allocation, rates: Rates, limits: Limits) -> list[str]:
    """A sentence for each constraint that is broken. Users and links count from 0."""
    found = []
    shared = [k for k in allocation.pairing if k is not None]
    if len(set(shared)) < len(shared):
        found.append("Two D2D links share one cellular user's resource")
    senders = [
        (f"CU {k}", power_w, limits.p_max_cu_w, rate, limits.min_rate_cu)
        for k, (power_w, rate) in enumerate(zip(allocation.power_cu_w, rates.cu, strict=True))
    ]
    for n, (power_w, rate) in enumerate(zip(allocation.power_d2d_w, rates.d2d, strict=True)):
        served = allocation.pairing[n] is not None
        senders.append(
            (f"D2D {n}", power_w, served * limits.p_max_d2d_w, rate, served * limits.min_rate_d2d)
        )
    for name, power_w, max_w, rate, min_rate in senders:
        if not 0 <= power_w <= max_w * (1 + _TOLERANCE):
            found.append(f"{name} sends {power_w:.4g} W, outside 0 to {max_w:.4g} W")
        if not rate >= min_rate - _TOLERANCE:
            found.append(
                f"{name} gets {rate:.3f} bps/Hz, {min_rate - rate:.3g} short of its minimum of "
                f"{min_rate:g}"
            )
    return found

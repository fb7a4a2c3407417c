"""What a plan must respect."""

from dataclasses import dataclass


def watts_from_dbm(level_dbm: float) -> float:
    return float(10 ** (level_dbm / 10 - 3))


@dataclass(frozen=True)
class Limits:
    """Power limits, minimum rates in bps/Hz, and the noise at every receiver."""

    p_max_d2d_w: float
    p_max_cu_w: float
    min_rate_d2d: float
    min_rate_cu: float
    noise_w: float

    @property
    def min_sinr_d2d(self) -> float:
        return float(2**self.min_rate_d2d - 1)

    @property
    def min_sinr_cu(self) -> float:
        return float(2**self.min_rate_cu - 1)

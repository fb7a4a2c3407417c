"""What a board reports. Codes and volts are in the order of the board's channels."""

from dataclasses import dataclass
from typing import Any

from risctl.arrays import Floats, Ints
from risctl.network.rates import Rates


@dataclass(frozen=True, eq=False)
class PushResult:
    """A push that the board has proved. One that it has not is an error, so there is no other.

    `unreachable_elements` were asked for a phase that their cell cannot give, and got the nearest.
    `delivered` is what a simulated board's hidden truth gives a plan.
    """

    device: str
    simulated: bool
    dac_codes: Ints
    bias_volts: Floats
    verified: bool = True
    unreachable_elements: tuple[int, ...] = ()
    worst_phase_error_deg: float | None = None
    delivered: Rates | None = None

    @property
    def delivered_spectral_efficiency(self) -> float | None:
        return None if self.delivered is None else self.delivered.total

    def to_dict(self) -> dict[str, Any]:
        """What a push adds to `--json`."""
        result: dict[str, Any] = {
            "device": self.device,
            "simulated": self.simulated,
            "verified": self.verified,
            "dac_codes": self.dac_codes.tolist(),
            "bias_volts": self.bias_volts.tolist(),
        }
        if self.worst_phase_error_deg is not None:
            result["unreachable_elements"] = list(self.unreachable_elements)
            result["worst_phase_error_deg"] = self.worst_phase_error_deg
        if self.delivered is not None:
            result["delivered_spectral_efficiency"] = self.delivered.total
        return result


@dataclass(frozen=True, eq=False)
class BoardStatus:
    """What the board says of itself. `latched_by` is power-up, host, safe or watchdog."""

    device: str
    simulated: bool
    serial: int
    protocol_version: int
    dac_bits: int
    table_bits: int
    min_volts: float
    max_volts: float
    safe_volts: float
    watchdog_ms: int
    latched_by: str
    dac_codes: Ints
    bias_volts: Floats

    def to_dict(self) -> dict[str, Any]:
        """What `risctl status --json` prints."""
        lists = {"dac_codes": self.dac_codes.tolist(), "bias_volts": self.bias_volts.tolist()}
        return vars(self) | {"channels": len(self.dac_codes)} | lists

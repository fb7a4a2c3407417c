"""The hidden truth of a simulated bench, for reports."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from risctl.arrays import Complexes, Floats
from risctl.network.channels import Channels


@dataclass(frozen=True, eq=False)
class BenchTruth:
    """The paths at one instant and at the hardware's frequency, with their drift.

    `direct` and `noise_rms` have the shape (P,) and `cascaded` (P, M). `size` is the number of
    D2D links and of cellular users, if the paths are a network's.
    """

    direct: Complexes
    cascaded: Complexes
    noise_rms: Floats
    size: tuple[int, int] | None

    def gains(self, reflection: Complexes) -> Complexes:
        """What each path would read with no noise."""
        return self.direct + np.einsum("pm,m->p", self.cascaded, reflection)

    @property
    def channels(self) -> Channels | None:
        return None if self.size is None else Channels(*self.size, self.direct, self.cascaded)

    def to_dict(self) -> dict[str, Any]:
        gains = np.column_stack([self.direct, self.cascaded]).view(float)
        return {"gains": gains.tolist(), "noise_rms": self.noise_rms.tolist(), "size": self.size}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        gains, size = np.array(data["gains"], float).view(complex), data["size"]
        return cls(gains[:, 0], gains[:, 1:], np.array(data["noise_rms"]), size and tuple(size))

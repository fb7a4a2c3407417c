"""The arrays that describe channels, and the check of their shapes and values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from risctl.arrays import Complexes
from risctl.errors import InputError

# Far above any real or normalized channel, and far below where a product's square would overflow.
MAX_GAIN = 1e12

DIRECT = {"tx_rx": "N", "cu_bs": "K", "tx_bs": "N", "cu_rx": "NK"}
HOPS = {"tx_ris": "NM", "cu_ris": "KM", "ris_rx": "NM", "ris_bs": "M"}


def shaped(name: str, values: NDArray[Any], axes: str, sizes: Mapping[str, int]) -> Complexes:
    """`values` as finite complex gains, with the `sizes` of these `axes`."""
    shape = tuple(sizes[axis] for axis in axes)
    if values.dtype.kind not in "iufc":
        raise InputError(f"{name} is not an array of numbers. Give complex amplitude gains.")
    # MATLAB adds and drops axes of length 1, and gives every empty array the shape (0, 0).
    fits = values.squeeze().shape == tuple(size for size in shape if size != 1)
    if not (fits or (values.size == 0 and 0 in shape)):
        remedy = "Transpose it" if values.shape == shape[::-1] else "Correct one of them"
        raise InputError(
            f"{name} has shape {values.shape}, but ({', '.join(axes)}) is {shape}: N, K and M are "
            f"the lengths of tx_rx, cu_bs and ris_bs. {remedy}."
        )
    with np.errstate(all="ignore"):
        gains = values.reshape(shape).astype(complex, copy=False)
        sound = np.abs(gains) < np.sqrt(MAX_GAIN)
    if not sound.all():
        at = np.argwhere(~sound)[0].tolist()
        raise InputError(f"{name}{at} is {gains[*at]:.3g}. Give finite, linear amplitude gains.")
    return gains

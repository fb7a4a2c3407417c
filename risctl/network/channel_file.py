"""Channel files: separate hops, or the cascaded form that sounding writes."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from risctl.errors import InputError
from risctl.files.array_file import Arrays, read_arrays, write_arrays
from risctl.files.atomic import PathLike
from risctl.files.document import require_known_version
from risctl.network.channels import MAX_GAIN, Channels, Paths, path_count
from risctl.network.fading import MAX_COEFFICIENTS
from risctl.version import __version__

FORMAT_VERSION = 1

_DIRECT = {"tx_rx": "N", "cu_bs": "K", "tx_bs": "N", "cu_rx": "NK"}
_HOPS = {"tx_ris": "NM", "cu_ris": "KM", "ris_rx": "NM", "ris_bs": "M"}
_CASCADED = {f"{name}_cascaded": f"{axes}M" for name, axes in _DIRECT.items()}
_ERRORS = {f"{name}_error": axes for name, axes in _DIRECT.items()}


def load_channels(path: PathLike) -> Channels:
    """Read a `.npz` or `.mat` channel file."""
    arrays = read_arrays(path, [*_DIRECT, *_HOPS, *_CASCADED, *_ERRORS, "format_version"])
    if "format_version" in arrays:
        version = arrays["format_version"]
        require_known_version(path, version.item() if version.size == 1 else None, FORMAT_VERSION)
    is_cascaded = not _CASCADED.keys().isdisjoint(arrays)
    sizes = {"N": np.size(arrays.get("tx_rx", ())), "K": np.size(arrays.get("cu_bs", ()))}
    if is_cascaded:
        own = sum(np.size(arrays.get(f"{name}_cascaded", ())) for name in ("tx_rx", "cu_bs"))
        sizes["M"] = own // max(sizes["N"] + sizes["K"], 1)
    else:
        sizes["M"] = np.size(arrays.get("ris_bs", ()))
    if path_count(sizes["N"], sizes["K"]) * max(sizes["M"], 1) > MAX_COEFFICIENTS:
        raise InputError(
            f"{path} makes more than {MAX_COEFFICIENTS:,} cascaded coefficients. Check the "
            "lengths of tx_rx, cu_bs and ris_bs."
        )
    if not sizes["M"]:
        raise InputError(
            f"{path} has no surface channels: ris_bs is missing or empty. A channel file holds "
            f"{', '.join(_DIRECT | _HOPS)}."
        )

    def take(group: Mapping[str, str]) -> Arrays:
        return {name: _shaped(path, arrays, name, axes, sizes) for name, axes in group.items()}

    def stack(group: Mapping[str, str]) -> NDArray[Any]:
        return Paths(*take(group).values()).stacked()

    if not is_cascaded:
        return Channels.from_hops(**take(_DIRECT | _HOPS))
    error = np.abs(stack(_ERRORS)) if "cu_bs_error" in arrays else None
    return Channels(sizes["N"], sizes["K"], stack(_DIRECT), stack(_CASCADED), error)


def save_channels(
    channels: Channels, path: PathLike, *, inputs: Mapping[str, Any] | None = None
) -> None:
    """Write the cascaded form, as `.mat` or `.npz`. `inputs` records where it came from."""
    arrays: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "risctl_version": __version__,
        "inputs": json.dumps(dict(inputs or {})),
    }
    parts = ((_DIRECT, channels.direct), (_CASCADED, channels.cascaded), (_ERRORS, channels.error))
    for names, values in parts:
        if values is not None:
            arrays |= zip(names, channels.split(values), strict=True)
    write_arrays(path, arrays)


def _shaped(
    path: PathLike, arrays: Arrays, name: str, axes: str, sizes: Mapping[str, int]
) -> NDArray[Any]:
    shape = tuple(sizes[axis] for axis in axes)
    if name not in arrays:
        # Only a file with no sign of a D2D link may leave out the links' arrays.
        optional = "N" in axes and not any(
            np.size(arrays.get(key, ())) for key in ("tx_bs", "tx_ris")
        )
        if optional and 0 in shape:
            return np.zeros(shape, complex)
        raise InputError(f"{path} has no array {name!r}. Add it, with shape ({', '.join(axes)}).")
    values = arrays[name]
    # MATLAB adds and drops axes of length 1, and gives every empty array the shape (0, 0).
    fits = values.squeeze().shape == tuple(size for size in shape if size != 1)
    if not (fits or (values.size == 0 and 0 in shape)):
        remedy = "Transpose it" if values.shape == shape[::-1] else "Correct its shape"
        raise InputError(
            f"{path}: {name} has shape {values.shape}, but ({', '.join(axes)}) is {shape} by the "
            f"other arrays. {remedy}."
        )
    with np.errstate(all="ignore"):
        values = values.reshape(shape).astype(complex)
        bad = np.argwhere(~(np.abs(values) < np.sqrt(MAX_GAIN)))
    if len(bad):
        raise InputError(
            f"{path}: {name}{bad[0].tolist()} is {values[tuple(bad[0])]:.3g}. Give finite, linear "
            "amplitude gains."
        )
    return values

"""Channel files: separate hops, or the cascaded form that sounding writes."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from risctl.errors import InputError, warn
from risctl.files.array_file import Arrays, read_arrays, write_arrays
from risctl.files.atomic import PathLike
from risctl.files.document import require_known_version
from risctl.network.channels import Channels, Paths, path_count
from risctl.network.fading import MAX_COEFFICIENTS
from risctl.network.shapes import DIRECT, HOPS, shaped
from risctl.version import __version__

FORMAT_VERSION = 1

_CASCADED = {f"{name}_cascaded": f"{axes}M" for name, axes in DIRECT.items()}
_ERRORS = {f"{name}_error": axes for name, axes in DIRECT.items()}


def load_channels(path: PathLike) -> Channels:
    """Read a `.npz` or `.mat` channel file."""
    arrays = read_arrays(path, [*DIRECT, *HOPS, *_CASCADED, *_ERRORS, "format_version"])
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
            f"{', '.join(DIRECT | HOPS)}."
        )

    def take(group: Mapping[str, str]) -> Arrays:
        return {name: _shaped(path, arrays, name, axes, sizes) for name, axes in group.items()}

    def stack(group: Mapping[str, str]) -> NDArray[Any]:
        return Paths(*take(group).values()).stacked()

    direct = stack(DIRECT)
    if len(direct) and not direct.imag.any() and (direct.real < -1).all():
        warn(f"The direct gains of {path} look like decibels. They are read as linear amplitudes.")
    if not is_cascaded:
        return Channels.from_hops(**take(DIRECT | HOPS))
    error = np.abs(stack(_ERRORS)) if "cu_bs_error" in arrays else None
    return Channels(sizes["N"], sizes["K"], direct, stack(_CASCADED), error)


def save_channels(
    channels: Channels, path: PathLike, *, inputs: Mapping[str, Any] | None = None
) -> None:
    """Write the cascaded form, as `.mat` or `.npz`. `inputs` records where it came from."""
    arrays: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "risctl_version": __version__,
        "inputs": json.dumps(dict(inputs or {})),
    }
    parts = ((DIRECT, channels.direct), (_CASCADED, channels.cascaded), (_ERRORS, channels.error))
    for names, values in parts:
        if values is not None:
            arrays |= zip(names, channels.split(values), strict=True)
    write_arrays(path, arrays)


def _shaped(
    path: PathLike, arrays: Arrays, name: str, axes: str, sizes: Mapping[str, int]
) -> NDArray[Any]:
    # Only a file with no sign of a D2D link may leave out the links' arrays.
    no_links = not any(np.size(arrays.get(key, ())) for key in ("tx_rx", "tx_bs", "tx_ris"))
    if name not in arrays and not ("N" in axes and no_links):
        raise InputError(f"{path} has no array {name!r}. Add it, with shape ({', '.join(axes)}).")
    try:
        return shaped(name, arrays.get(name, np.zeros(0)), axes, sizes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None

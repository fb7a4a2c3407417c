"""Named numeric arrays in NumPy `.npz` and MATLAB `.mat` files. Nothing is unpickled.

Sizes are checked from the headers, before anything is decompressed.
"""

import io
import math
import warnings
import zipfile
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from risctl.errors import InputError
from risctl.files.atomic import PathLike, atomic_writer
from risctl.files.text import MEGABYTE, read_bytes

MAX_BYTES = 1024 * MEGABYTE
MAX_VALUES = 33_000_000

Arrays = dict[str, NDArray[Any]]
_Header = tuple[str, tuple[int, ...], bool]
"""An array's name, its shape, and whether it holds plain numbers."""


class _Refused(Exception):
    pass


def read_arrays(path: PathLike, names: Collection[str]) -> Arrays:
    """Those of `names` that the file holds. The content, not the suffix, tells the format."""
    data = read_bytes(path, MAX_BYTES)
    if data.startswith(b"PK"):
        reader = _read_npz
    elif b"\x89HDF" in (data[:4], data[512:516]):
        reader = _read_hdf5
    elif data[126:128] in (b"IM", b"MI"):
        reader = _read_mat
    else:
        raise InputError(
            f"{path} is neither a .npz nor a .mat file. Save it with numpy.savez, or with "
            "MATLAB's or Octave's save -v7."
        )
    try:
        with (
            warnings.catch_warnings(action="error", category=UserWarning),
            np.errstate(all="ignore"),
        ):
            return reader(io.BytesIO(data), names)
    except _Refused as refusal:
        raise InputError(f"{path}: {refusal}") from None
    except Exception as error:  # Each library has its own many ways to fail on damaged input.
        raise InputError(
            f"{path} is damaged or cut off ({str(error)[:100]}). Save or copy it again."
        ) from error


def write_arrays(path: PathLike, arrays: Mapping[str, Any]) -> None:
    """Save as MATLAB v5 if `path` ends in `.mat`, else as `.npz`."""
    with atomic_writer(path) as stream:
        if Path(path).suffix.lower() == ".mat":
            from scipy.io import savemat

            savemat(stream, dict(arrays))
        else:
            np.savez(stream, **arrays)


def _wanted(held: list[str], names: Collection[str]) -> list[str]:
    present = [name for name in names if name in held]
    if not present:
        raise _Refused(
            f"it holds {', '.join(repr(name[:30]) for name in held[:8]) or 'nothing'}, and none of "
            f"{', '.join(list(names)[:8])}. Save each as an array of just that name, in no struct."
        )
    return present


def _require_readable(headers: Iterable[_Header]) -> None:
    total = 0
    for name, shape, numeric in headers:
        if not numeric:
            raise _Refused(f"{name} is not a plain array of numbers. Save it as a full one.")
        total += math.prod(shape)
        if total > MAX_VALUES:
            raise _Refused(
                f"{name}, of shape {shape}, takes the file past the limit of {MAX_VALUES:,} "
                "values. Check that it is the right file."
            )


def _read_npz(stream: io.BytesIO, names: Collection[str]) -> Arrays:
    npy = np.lib.format
    with zipfile.ZipFile(stream) as archive:
        present = _wanted(
            [each[:-4] for each in archive.namelist() if each.endswith(".npy")], names
        )

        def header(name: str) -> _Header:
            with archive.open(f"{name}.npy") as member:
                start = io.BytesIO(member.read(1 << 14))
            narrow = npy.read_magic(start) == (1, 0)
            read = npy.read_array_header_1_0 if narrow else npy.read_array_header_2_0
            shape, _, dtype = read(start)
            return name, shape, dtype.kind in "iufc"

        def values(name: str) -> NDArray[Any]:
            with archive.open(f"{name}.npy") as member:
                return npy.read_array(member, allow_pickle=False)

        _require_readable(map(header, present))
        return {name: values(name) for name in present}


def _read_mat(stream: io.BytesIO, names: Collection[str]) -> Arrays:
    from scipy.io import loadmat

    from risctl.files.mat_layout import variables

    held = list(variables(stream.getvalue()))
    present = _wanted([each.name for each in held], names)
    found = [each for each in held if each.name in present]
    _require_readable((each.name, each.shape, each.numeric) for each in found)
    for variable in found:
        variable.require_sound()
    content = loadmat(stream, variable_names=present)
    return {name: np.asarray(content[name]) for name in present}


def _read_hdf5(stream: io.BytesIO, names: Collection[str]) -> Arrays:
    import h5py

    with h5py.File(stream, "r") as content:

        def header(name: str) -> _Header:
            # Links and external storage would make us read other files.
            own = isinstance(content.get(name, getlink=True), h5py.HardLink)
            if not (own and isinstance(item := content[name], h5py.Dataset)):
                return name, (), False
            parts = [item.dtype[part] for part in item.dtype.names or ()] or [item.dtype]
            # h5py writes past its buffer if a damaged type's fields overlap.
            plain = sum(part.itemsize for part in parts) == item.dtype.itemsize
            plain &= len(parts) <= 2 and all(part.kind in "iufc" for part in parts)
            plain &= item.attrs.get("MATLAB_class") != b"char"
            shape = max(item.shape, item.chunks or (), key=math.prod)
            return name, shape[::-1], plain and not (item.external or item.is_virtual)

        def values(item: Any) -> NDArray[Any]:
            if item.attrs.get("MATLAB_empty"):
                return np.zeros(0)
            stored = np.asarray(item[()]).T  # MATLAB stores column by column.
            return stored["real"] + 1j * stored["imag"] if stored.dtype.names else stored

        present = _wanted(list(content), names)
        _require_readable(map(header, present))
        return {name: values(content[name]) for name in present}

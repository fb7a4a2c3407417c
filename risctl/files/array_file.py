"""Named numeric arrays in NumPy `.npz` and MATLAB `.mat` files. Nothing is unpickled."""

import io
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from risctl.errors import InputError
from risctl.files.atomic import PathLike, atomic_writer
from risctl.files.text import MEGABYTE, read_bytes

MAX_BYTES = 1024 * MEGABYTE

Arrays = dict[str, NDArray[Any]]


def read_arrays(path: PathLike, names: Collection[str]) -> Arrays:
    """Those of `names` that the file holds. The content, not the suffix, tells the format."""
    data = read_bytes(path, MAX_BYTES)
    if data.startswith(b"PK"):
        reader = _read_npz
    elif b"\x89HDF" in (data[:4], data[512:516]):
        reader = _read_hdf5
    else:
        reader = _read_mat
    try:
        return reader(io.BytesIO(data), names)
    except Exception as error:  # Each library has its own many ways to fail on damaged input.
        raise InputError(
            f"{path} is not a whole .npz or .mat file of numbers ({error}). Save it again."
        ) from error


def write_arrays(path: PathLike, arrays: Mapping[str, Any]) -> None:
    """Save as MATLAB v5 if `path` ends in `.mat`, else as `.npz`."""
    with atomic_writer(path) as stream:
        if Path(path).suffix.lower() == ".mat":
            from scipy.io import savemat

            savemat(stream, dict(arrays))
        else:
            np.savez(stream, **arrays)


def _read_npz(stream: io.BytesIO, names: Collection[str]) -> Arrays:
    with np.load(stream, allow_pickle=False) as archive:
        return {name: archive[name] for name in names if name in archive}


def _read_mat(stream: io.BytesIO, names: Collection[str]) -> Arrays:
    from scipy.io import loadmat

    content = loadmat(stream, variable_names=list(names))
    return {name: np.asarray(content[name]) for name in names if name in content}


def _read_hdf5(stream: io.BytesIO, names: Collection[str]) -> Arrays:
    import h5py

    arrays = {}
    with h5py.File(stream, "r") as content:
        for name in (name for name in names if name in content):
            values = content[name][()]
            if content[name].attrs.get("MATLAB_empty"):
                values = np.zeros(0)
            elif values.dtype.names:
                values = values["real"] + 1j * values["imag"]
            arrays[name] = values.T  # MATLAB stores column by column.
    return arrays

import io
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import risctl
from tests.reference import random_hops


def save_v73(path, arrays):
    """As MATLAB does: a 512-byte header, reversed axes, and records for complex numbers."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            matrix = np.ascontiguousarray(np.atleast_2d(values).T)
            if matrix.size:
                file[name] = matrix.view([("real", "f8"), ("imag", "f8")])
            else:
                file[name] = np.zeros(2, np.uint64)
                file[name].attrs["MATLAB_empty"] = 1
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_npz(path, arrays, save=np.savez):
    with path.open("wb") as stream:
        save(stream, **arrays)


SAVERS = {
    "npz": save_npz,
    "squeezed npz": lambda path, arrays: save_npz(
        path, {name: values.squeeze() for name, values in arrays.items()}, np.savez_compressed
    ),
    "v5 rows": scipy.io.savemat,
    "v7 columns": lambda path, arrays: scipy.io.savemat(
        path, arrays, do_compression=True, oned_as="column"
    ),
    "v7.3": save_v73,
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("channels") / "room.mat"


@pytest.mark.parametrize("saver", SAVERS)
@pytest.mark.parametrize(
    "sizes", [(2, 3, 5), (1, 1, 4), (1, 3, 3), (3, 1, 1), (0, 2, 4), (3, 3, 3)]
)
def test_every_container_gives_the_files_own_formula(path, saver, sizes):
    hops = random_hops(0, *sizes)
    SAVERS[saver](path, hops)
    channels = risctl.load_channels(path)
    reflection = np.exp(1j * np.arange(sizes[2]))
    gains = channels.split(channels.gains(reflection))
    crossed = np.einsum("nm,m,km->nk", hops["ris_rx"], reflection, hops["cu_ris"])
    np.testing.assert_allclose(gains.cu_rx, hops["cu_rx"] + crossed)
    into_bs = hops["ris_bs"] * reflection
    np.testing.assert_allclose(gains.cu_bs, hops["cu_bs"] + hops["cu_ris"] @ into_bs)
    np.testing.assert_allclose(gains.tx_bs, hops["tx_bs"] + hops["tx_ris"] @ into_bs)
    own = (hops["ris_rx"] * hops["tx_ris"]) @ reflection
    np.testing.assert_allclose(gains.tx_rx, hops["tx_rx"] + own)


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize("sizes", [(2, 3, 5), (1, 1, 1), (0, 1, 4), (2, 0, 3)])
def test_the_cascaded_form_comes_back_whole(tmp_path, suffix, sizes):
    exact = risctl.Channels.from_hops(**random_hops(0, *sizes))
    saved = risctl.Channels(*sizes[:2], exact.direct, exact.cascaded, np.abs(exact.direct) / 9)
    risctl.save_channels(saved, tmp_path / f"sounded{suffix}")
    loaded = risctl.load_channels(tmp_path / f"sounded{suffix}")
    np.testing.assert_equal(vars(loaded), vars(saved))


@pytest.mark.parametrize("saver", ["npz", "v7 columns", "v7.3"])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda hops: hops.pop("cu_ris"), "no array 'cu_ris'"),
        (lambda hops: hops.pop("tx_rx"), "no array 'tx_rx'"),
        (lambda hops: hops.update({key.upper(): hops.pop(key) for key in [*hops]}), "holds.*CU_BS"),
        (lambda hops: hops.update(cu_ris=hops["cu_ris"].T), "cu_ris has shape.*Transpose"),
        (lambda hops: hops["tx_ris"].put(8, np.nan), r"tx_ris\[1, 2\] is nan"),
    ],
)
def test_a_fault_names_its_array(path, saver, change, message):
    hops = random_hops(0)
    change(hops)
    SAVERS[saver](path, hops)
    with pytest.raises(risctl.InputError, match=f"room.mat.*{message}"):
        risctl.load_channels(path)


def test_what_is_not_numbers_is_refused_unread(path):
    for save, odd in (
        (save_npz, np.array([{}, {}])),
        (scipy.io.savemat, "text"),
        (scipy.io.savemat, {"field": 1}),
        (scipy.io.savemat, scipy.sparse.eye(2).tocsc()),
    ):
        save(path, random_hops(0) | {"tx_rx": odd})
        with pytest.raises(risctl.InputError, match="tx_rx is not a plain array"):
            risctl.load_channels(path)


def test_arrays_given_directly_are_checked_as_a_files_are():
    hops = random_hops(0)
    with pytest.raises(risctl.InputError, match=r"cu_rx.*Transpose"):
        risctl.Channels.from_hops(**hops | {"cu_rx": hops["cu_rx"].T})
    as_lists = risctl.Channels.from_hops(**{key: values.tolist() for key, values in hops.items()})
    np.testing.assert_equal(vars(as_lists), vars(risctl.Channels.from_hops(**hops)))


def test_decibels_are_flagged(path):
    save_npz(path, {key: 20 * np.log10(abs(values)) for key, values in random_hops(0).items()})
    with pytest.warns(risctl.RisctlWarning, match="decibels"):
        risctl.load_channels(path)


def test_other_variables_in_a_workspace_are_ignored(path):
    scipy.io.savemat(path, {"note": "text", "setup": {"field": 1}} | random_hops(0))
    assert risctl.load_channels(path).elements == 6


def test_a_huge_array_is_refused_from_its_header(path):
    header = io.BytesIO()
    description = {"descr": "<c16", "fortran_order": False, "shape": (10**5, 10**5)}
    np.lib.format.write_array_header_1_0(header, description)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("tx_ris.npy", header.getvalue())
    with pytest.raises(risctl.InputError, match=r"tx_ris.*past the limit"):
        risctl.load_channels(path)
    with h5py.File(path, "w") as file:
        file.create_dataset("tx_ris", (10**5, 10**5), "f8", compression="gzip")
    with pytest.raises(risctl.InputError, match=r"tx_ris.*past the limit"):
        risctl.load_channels(path)
    scipy.io.savemat(path, {"tx_ris": np.zeros((6000, 6000), np.int8)}, do_compression=True)
    with pytest.raises(risctl.InputError, match=r"tx_ris.*past the limit"):
        risctl.load_channels(path)


@pytest.mark.parametrize("saver", SAVERS)
@given(st.floats(0, 0.999), st.integers(0, 255), st.booleans())
def test_a_damaged_file_gives_channels_or_an_input_error(path, saver, place, byte, cut):
    SAVERS[saver](path, random_hops(0))
    data = path.read_bytes()
    at = int(place * len(data))
    path.write_bytes(data[:at] if cut else data[:at] + bytes([byte]) + data[at + 1 :])
    try:
        channels = risctl.load_channels(path)
    except risctl.InputError:
        return
    assert not cut
    assert np.isfinite(channels.cascaded).all()

"""A DAC channel's gain and offset, from a voltmeter's readings."""

from collections.abc import Sequence

import numpy as np

from risctl.arrays import Floats
from risctl.boards.board import Board
from risctl.calibration.bench import Ask, read_at
from risctl.calibration.readings import Readings
from risctl.drivers.instruments import Dmm
from risctl.errors import DeviceError, InputError
from risctl.simulation.remote import bench_behind
from risctl.surface.bias import DacError, DacTransfer
from risctl.surface.hardware import Hardware

# As shares of the bias range. Well inside it, so that an error not yet known stays inside too.
_TEST_POINTS = (0.1, 0.5, 0.9)

_LARGEST_ERROR_OF_RANGE = 0.1
_LARGEST_BOW_OF_RANGE = 0.01


def channels_to_probe(hardware: Hardware, wanted: Sequence[int] | None) -> list[int]:
    used: list[int] = np.unique(hardware.channel_of_element[hardware.alive]).tolist()
    if wanted is None:
        return used
    if unused := set(wanted).difference(used):
        raise InputError(
            f"Channel {min(unused)} drives no living element. Name channels from {used[0]} to "
            f"{used[-1]} that do."
        )
    return sorted(set(map(int, wanted)))


def measure_dac(
    board: Board, dmm: Dmm, channels: list[int], readings: Readings, ask: Ask | None
) -> DacError:
    """A channel that is not probed keeps its nominal transfer."""
    hardware, simulator = board.hardware, bench_behind(dmm)
    limits = (hardware.lowest_code, hardware.highest_code)
    codes = np.interp(_TEST_POINTS, (0, 1), limits).round().astype(int)
    nominal_volts = DacTransfer(hardware).volts_for(codes)
    fits = np.tile([1.0, 0.0], (hardware.channels, 1))
    earlier = {each.channel: each.values.real for each in readings.of("dac")}
    for channel in channels:
        if len(read_volts := earlier.get(channel, np.zeros(0))) == len(codes):
            fits[channel] = fit_channel(channel, nominal_volts, read_volts)
            continue
        if simulator is not None:
            simulator.move_probe(channel)
        elif ask is not None:
            ask(f"Put the DMM's probe on channel {channel}.")
        elif len(channels) > 1:
            raise InputError("Someone must move the DMM's probe. Pass `ask`, or one channel.")
        read_volts = np.array([_read(board, dmm, channel, code) for code in codes])
        # Recorded only once it passes, so that a resumed run reads a missed channel again.
        fits[channel] = fit_channel(channel, nominal_volts, read_volts)
        readings.add("dac", read_volts.astype(complex), tuple(codes.tolist()), channel=channel)
    if simulator is None and ask is not None and not readings.of("panel"):
        ask("Take the DMM's probe away from the panel.")
    return DacError(*fits[hardware.channel_of_element].T)


def _read(board: Board, dmm: Dmm, channel: int, code: int) -> float:
    """The others hold still, so that a probe on the wrong channel shows."""
    hardware = board.hardware
    others = (hardware.lowest_code + hardware.highest_code) // 2
    codes = np.where(hardware.channel_of_element == channel, code, others)
    return read_at(board, codes, dmm.read_volts)


def fit_channel(channel: int, nominal_volts: Floats, read_volts: Floats) -> tuple[float, float]:
    """The gain and offset of `read = gain * nominal + offset`, if they are those of a DAC."""
    gain, offset_volts = np.polyfit(nominal_volts, read_volts, 1)
    range_volts = np.ptp(nominal_volts) / np.ptp(_TEST_POINTS)
    error = np.abs(read_volts - nominal_volts).max() / range_volts
    bow = np.abs(read_volts - gain * nominal_volts - offset_volts).max() / range_volts
    if error > _LARGEST_ERROR_OF_RANGE or bow > _LARGEST_BOW_OF_RANGE:
        set_to, read = (", ".join(f"{v:.3f}" for v in each) for each in (nominal_volts, read_volts))
        raise DeviceError(
            f"Channel {channel} was set to {set_to} V and read {read} V. Check that the probe is "
            "on that channel, and the hardware file's dac.full_scale_volts."
        )
    return float(gain), float(offset_volts)

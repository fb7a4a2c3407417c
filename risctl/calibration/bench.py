"""The board and the analyser, as the stages of a run use them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import TypeVar

import numpy as np

from risctl.arrays import Complexes, Floats, Ints
from risctl.boards.board import Board
from risctl.calibration.panel import Gate, echo_at
from risctl.drivers.instruments import Sweep, Vna, open_vna
from risctl.errors import DeviceError, InputError, RisctlError
from risctl.simulation.remote import bench_behind
from risctl.surface.bias import DacError, DacTransfer

Ask = Callable[[str], None]
"""Shows the user a request, and returns once it has been carried out."""

Progress = Callable[[int, int], None]
"""Told how many readings are done, and of how many."""

_Value = TypeVar("_Value")

_ATTEMPTS = 4
_REQUESTS = {
    "empty": "Take the panel away, and leave its stand, the antennas and the cables as they are.",
    "metal": "Put a metal plate of the panel's size where the panel's face was.",
    "panel": "Put the panel in its place, with its board connected.",
}


class Bench:
    """`dac_error`, once it is known, corrects every bias that is set."""

    def __init__(self, board: Board, vna: Vna, band: Sweep, gate: Gate | None, ask: Ask | None):
        self.board, self.hardware, self.gate = board, board.hardware, gate
        self.dac_error: DacError | None = None
        self.scene: str | None = None
        self._vna, self._band, self._ask = vna, band, ask
        self._simulator = bench_behind(vna)
        self._sweep = band
        self.frequencies_hz: Floats = vna.configure(band)
        # A gate or a frequency that the sweep cannot serve fails here, before any reading.
        self.at_frequency(np.ones(len(self.frequencies_hz), complex))

    def arrange(self, scene: str) -> None:
        """Have the `panel`, the `metal` plate or the `empty` stand in front of the antennas."""
        if scene == self.scene:
            return
        if self._simulator is not None:
            self._simulator.set_scene(scene)
        elif self._ask is not None and (self.scene is not None or scene != "panel"):
            self._ask(_REQUESTS[scene])
        elif scene != "panel":
            raise InputError(
                "The references need someone at the bench. Pass `ask`, or stored `references`."
            )
        self.scene = scene

    def leave(self) -> None:
        """A simulated bench may outlive the run, and is left facing the panel."""
        if self._simulator is not None:
            with suppress(RisctlError):
                self.arrange("panel")

    def volts_of(self, codes: Ints) -> Floats:
        """The biases that nominal codes stand for."""
        return DacTransfer(self.hardware).volts_for(codes)

    def read_scene(self, scene: str) -> Complexes:
        """A sweep of the band with the panel away."""
        self.arrange(scene)
        return self._read(self._band)

    def read_band(self, volts: Floats) -> Complexes:
        """A sweep of the band at one bias for all, or one an element."""
        return self._read_panel(volts, self._band)

    def read_point(self, volts: Floats) -> Complexes:
        """Shape (1,), at the hardware's frequency. Only a gate needs the whole band for it."""
        if self.gate is not None:
            return np.atleast_1d(self.at_frequency(self.read_band(volts)))
        return self._read_panel(volts, one_point(self._band, self.hardware.frequency_hz))

    def at_frequency(self, sweeps: Complexes) -> Complexes:
        return echo_at(self.frequencies_hz, sweeps, self.hardware.frequency_hz, self.gate)

    def _read_panel(self, volts: Floats, sweep: Sweep) -> Complexes:
        self.arrange("panel")
        each = np.broadcast_to(volts, self.hardware.elements)
        codes = DacTransfer(self.hardware, self.dac_error).codes_for(each)
        return read_at(self.board, codes, lambda: self._read(sweep))

    def _read(self, sweep: Sweep) -> Complexes:
        if sweep != self._sweep:
            self._vna.configure(sweep)
            self._sweep = sweep
        return self._vna.read()[0]


def one_point(sweep: Sweep, frequency_hz: float) -> Sweep:
    return replace(sweep, start_hz=frequency_hz, stop_hz=frequency_hz, points=1)


def read_at(board: Board, codes: Ints, read: Callable[[], _Value]) -> _Value:
    """A reading counts only if the board still holds the codes after it. It may have restarted."""
    for _ in range(_ATTEMPTS):
        pushed = board.push_codes(codes)
        board.settle()
        value = read()
        if np.array_equal(board.status().codes, pushed.codes):
            return value
    raise DeviceError(
        f"The board on {board.device} lost its pattern during {_ATTEMPTS} readings in a row. Check "
        "its supply, and that its watchdog allows for a whole sweep."
    )


@contextmanager
def analyser_of(board: Board, vna: Vna | None) -> Iterator[Vna]:
    """`vna`, or else the one that a `sim://` board brings."""
    if vna is not None:
        yield vna
    elif board.lab is not None:
        with open_vna(board.lab.vna) as own:
            yield own
    else:
        raise InputError(f"Only sim:// brings its own instruments. Give a VNA for {board.device}.")

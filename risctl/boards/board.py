"""A board that speaks the risctl protocol."""

import time
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from risctl.arrays import Complexes, Floats, Ints
from risctl.boards import patterns
from risctl.boards.attachment import open_port
from risctl.boards.results import BoardStatus, PushResult
from risctl.drivers.board_driver import BoardDriver
from risctl.drivers.link import Link
from risctl.drivers.port import Trace
from risctl.errors import DeviceError, InputError, warn
from risctl.planning.plan import Plan
from risctl.simulation.lab import SimulatedLab
from risctl.simulation.panel import SimulatedPanel
from risctl.simulation.setup import SimulationDescription
from risctl.surface.bias import DacError, DacTransfer, Place, element_place
from risctl.surface.hardware import Hardware
from risctl.surface.response import Calibrated, Response, response_of
from risctl.surface.states import (
    StateTable,
    choose_states,
    ideal_phases,
    select,
    table_at,
    volts_for_phases,
    volts_for_reflections,
)

PHASE_TOLERANCE_DEG = 2.0


class Board:
    """An open board, from `connect`. Every push is verified, and stays when the board is closed.

    A pattern has one value an element: flat in reading order, or rows by columns as seen from
    the front. `place` names an element in an error message.
    """

    def __init__(
        self,
        device: str,
        hardware: Hardware | None,
        calibration: Calibrated | None,
        trace: Trace | None,
    ) -> None:
        self.device = device
        self._given_hardware = hardware
        self._calibration = calibration
        self._trace = trace
        self._flagged: set[int] = set()
        self._open(hardware or Hardware())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._driver.close()
        if self.lab is not None:
            self.lab.close()

    @property
    def serial(self) -> int:
        """The number by which the board identifies itself."""
        return self._driver.identity.serial

    @property
    def simulated(self) -> bool:
        return self.truth is not None

    def states(self, bits: int = 2) -> StateTable:
        """The 2^bits states of the calibrated or nominal cell."""
        return choose_states(self.hardware, self._response(), bits)

    def push(self, plan: Plan) -> PushResult:
        """Send a feasible plan. With no hardware given to `connect`, the plan's is used."""
        plan.require_feasible()
        if plan.options.baseline == "no-surface":
            raise InputError("A no-surface plan has no pattern to push. Nothing was sent.")
        self._fit(plan.channels.elements, plan.hardware)
        if plan.states is None:
            result = self.push_phases(np.angle(plan.reflection, deg=True))
        elif plan.table is not None:
            result = self.push_states(plan.states, self._on_this_cell(plan.table, plan.hardware))
        else:
            response, wanted = self._response(), ideal_phases(plan.options.bits)
            volts = volts_for_phases(self.hardware, response, wanted)
            table = table_at(self.hardware, response, volts)
            result = self.push_states(plan.states, table)
            result = self._with_misses(
                result, select(table.reflection, plan.states), plan.reflection
            )
        if self.truth is None or self.truth.hardware.elements != plan.channels.elements:
            return result
        delivered = self.truth.reflection(self.truth.bias_volts(result.dac_codes))
        return replace(result, delivered=plan.rates_with(delivered))

    def push_states(
        self, states: ArrayLike, table: StateTable | int = 2, *, place: Place = element_place
    ) -> PushResult:
        """Send indices into `table`, or into `self.states(table)` if that is a number of bits."""
        pattern = self._pattern(states, place)
        table = table if isinstance(table, StateTable) else self.states(table)
        if len(table.volts) not in (1, len(pattern)):
            raise InputError(
                f"The state table is for {len(table.volts)} elements. Nothing was sent."
            )
        self._flag_other_board(table.board_serial)
        indices = self._onto_channels(patterns.state_indices(pattern, table.bits, place), place, 0)
        transfer = DacTransfer(self.hardware, table.dac_error)
        codes = transfer.codes_for(table.volts, lambda m: f"The state table, element {m}")
        codes = self._onto_channels(codes, element_place)
        self._driver.write_states(indices, codes)
        return self._pushed(select(codes, indices), table.dac_error)

    def push_phases(self, degrees: ArrayLike, *, place: Place = element_place) -> PushResult:
        """Send the biases that come nearest to these phases. The result names those missed."""
        wanted = np.exp(1j * np.radians(self._pattern(degrees, place)))
        response = self._response()
        volts = volts_for_phases(self.hardware, response, wanted[:, None])
        table = table_at(self.hardware, response, volts)
        result = self.push_volts(table.volts[:, 0], place=place)
        return self._with_misses(result, table.reflection[:, 0], wanted)

    def push_volts(self, volts: ArrayLike, *, place: Place = element_place) -> PushResult:
        """Send biases, each of which must lie inside the limits."""
        pattern = self._pattern(volts, place)
        transfer = DacTransfer(self.hardware, self._response().dac_error)
        return self._write(transfer.codes_for(pattern, place), transfer, place)

    def push_codes(self, codes: ArrayLike, *, place: Place = element_place) -> PushResult:
        """Send DAC codes, each of which must lie inside the limits."""
        pattern = self._pattern(codes, place)
        transfer = DacTransfer(self.hardware, self._response().dac_error)
        return self._write(transfer.require_codes(pattern, place), transfer, place)

    def safe(self) -> PushResult:
        """Put every channel at the board's own safe bias, whatever the hardware file says."""
        codes = self._driver.safe()
        return PushResult(self.device, self.simulated, codes, self._nominal_volts(codes))

    def status(self) -> BoardStatus:
        """Read back what the board holds."""
        board = self._driver.identity
        limits = self._nominal_volts(
            np.array([board.lowest_code, board.highest_code, board.safe_code])
        )
        min_volts, max_volts, safe_volts = limits.tolist()
        codes, latched_by = self._driver.read_codes()
        return BoardStatus(
            device=self.device,
            simulated=self.simulated,
            serial=board.serial,
            protocol_version=board.version,
            dac_bits=board.dac_bits,
            table_bits=board.table_bits,
            min_volts=min_volts,
            max_volts=max_volts,
            safe_volts=safe_volts,
            watchdog_ms=board.watchdog_ms,
            latched_by=latched_by,
            dac_codes=codes,
            bias_volts=self._nominal_volts(codes),
        )

    def restore(self, status: BoardStatus) -> None:
        """Return to the pattern that `status` read from this board."""
        self._driver.write_codes(status.dac_codes)

    def settle(self) -> None:
        """Wait for the hardware file's settling time, as a reading after a push must."""
        time.sleep(self.hardware.bias.settling_s)

    def _open(self, hardware: Hardware) -> None:
        port, lab = open_port(self.device, hardware, self._trace)
        try:
            self._driver = BoardDriver(Link(port, round(hardware.link.baud)))
            self.truth = self._hidden_truth()
        except BaseException:
            port.close()
            raise
        self.lab: SimulatedLab | None = lab
        if lab is not None:
            hardware = lab.hardware
        elif self._given_hardware is None:
            hardware = hardware.resized(self._driver.identity.channels)
        self.hardware = hardware

    def _hidden_truth(self) -> SimulatedPanel | None:
        text = self._driver.describe_simulation()
        if text is None:
            return None
        try:
            description = SimulationDescription.model_validate_json(text)
        except ValueError as error:
            raise DeviceError(
                f"The simulator on {self.device} is of a later risctl. Upgrade this one."
            ) from error
        return SimulatedPanel(description.hardware, description.setup)

    def _fit(self, elements: int, fallback: Hardware) -> None:
        """Take on a job's size. Only `sim://` can follow: a real board refuses the pattern."""
        hardware = (self._given_hardware or fallback).resized(elements)
        if hardware is self.hardware or hardware == self.hardware:
            return
        if self.lab is not None and self.lab.setup.elements in (None, elements):
            self.close()
            self._open(hardware)
        self.hardware = hardware

    def _pattern(self, values: ArrayLike, place: Place) -> Floats:
        return patterns.in_reading_order(patterns.numbers(values, place), self.hardware)

    def _response(self) -> Response:
        response = response_of(self.hardware, self._calibration)
        self._flag_other_board(response.board_serial)
        return response

    def _flag_other_board(self, serial: int | None) -> None:
        if serial is not None and serial != self.serial and serial not in self._flagged:
            self._flagged.add(serial)
            warn(
                f"The calibration is of board {serial:08X}, but {self.device} is board "
                f"{self.serial:08X}. Calibrate this board, or expect a lower rate."
            )

    def _on_this_cell(self, table: StateTable, planned_for: Hardware) -> StateTable:
        """A plan's table, or the biases that give its reflections on a cell that we know better."""
        here, response = self.hardware, self._response()
        same_cell = (here.cell, here.frequency_hz) == (planned_for.cell, planned_for.frequency_hz)
        if self._calibration is None and (same_cell or table.source != "nominal"):
            return table
        if self._calibration is not None and table.source == response.source:
            return table
        return table_at(here, response, volts_for_reflections(here, response, table.reflection))

    def _nominal_volts(self, codes: Ints) -> Floats:
        board = self._driver.identity
        return codes.astype(float) * (board.full_scale_mv / 1000 / (1 << board.dac_bits))

    def _onto_channels(self, values: Ints, place: Place, idle: int | None = None) -> Ints:
        board, dac = self._driver.identity, self.hardware.dac
        if (board.dac_bits, board.full_scale_mv) != (dac.bits, round(1000 * dac.full_scale_volts)):
            raise InputError(
                f"{self.device} has a {board.dac_bits}-bit DAC of {board.full_scale_mv / 1000:g} "
                f"V, not the {dac.bits} bits and {dac.full_scale_volts:g} V of the hardware in "
                "use. Give this board's hardware file. Nothing was sent."
            )
        idle = self.hardware.safe_code if idle is None else idle
        return patterns.onto_channels(values, self.hardware, idle, place)

    def _write(self, codes: Ints, transfer: DacTransfer, place: Place) -> PushResult:
        codes = self._onto_channels(codes, place)
        self._driver.write_codes(codes)
        return self._pushed(codes, transfer.error)

    def _pushed(self, codes: Ints, error: DacError | None) -> PushResult:
        volts, channel = self._nominal_volts(codes), self.hardware.channel_of_element
        volts[channel] = DacTransfer(self.hardware, error).volts_for(codes[channel])
        return PushResult(self.device, self.simulated, codes, volts)

    def _with_misses(self, result: PushResult, given: Complexes, wanted: Complexes) -> PushResult:
        miss_deg = np.abs(np.angle(given * wanted.conj(), deg=True)) * self.hardware.alive
        missed = tuple(np.flatnonzero(miss_deg > PHASE_TOLERANCE_DEG).tolist())
        return replace(
            result, unreachable_elements=missed, worst_phase_error_deg=float(miss_deg.max())
        )

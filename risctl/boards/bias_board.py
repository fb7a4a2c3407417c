"""A board that speaks the risctl protocol, and biases varactors through DACs."""

import numpy as np
from numpy.typing import ArrayLike

from risctl.arrays import Floats, Ints
from risctl.boards import patterns
from risctl.boards.board import Board
from risctl.boards.results import BoardStatus, PushResult
from risctl.drivers.board_driver import BoardDriver
from risctl.drivers.link import Link
from risctl.drivers.port import Port, Trace
from risctl.errors import InputError, warn
from risctl.planning.plan import Plan
from risctl.surface.bias import DacError, DacTransfer, Place, element_place
from risctl.surface.hardware import Hardware
from risctl.surface.response import Calibrated, Response, response_of
from risctl.surface.states import (
    StateTable,
    ideal_phases,
    select,
    table_at,
    volts_for_phases,
    volts_for_reflections,
)


class BiasBoard(Board):
    """Every bias is checked against the hardware's limits here, and the board's in the driver."""

    _driver: BoardDriver

    def __init__(
        self,
        device: str,
        hardware: Hardware | None,
        calibration: Calibrated | None,
        trace: Trace | None,
    ) -> None:
        self.calibration = calibration
        super().__init__(device, hardware or Hardware(), hardware is not None, trace)

    @property
    def serial(self) -> int:
        return self._driver.identity.serial

    def push_states(
        self,
        states: ArrayLike,
        table: StateTable | int | None = None,
        *,
        place: Place = element_place,
    ) -> PushResult:
        pattern, table = self._pattern(states, place), self._table(table)
        self._flag_other_board(table.board_serial)
        indices = self._onto_channels(patterns.state_indices(pattern, table.bits, place), place, 0)
        transfer = DacTransfer(self.hardware, table.dac_error)
        codes = transfer.codes_for(table.volts, lambda m: f"The state table, element {m}")
        codes = self._onto_channels(codes, element_place, self.hardware.safe_code)
        self._driver.write_states(indices, codes)
        return self._pushed(select(codes, indices), table.dac_error)

    def push_phases(self, degrees: ArrayLike, *, place: Place = element_place) -> PushResult:
        wanted = np.exp(1j * np.radians(self._pattern(degrees, place) % 360))
        response = self._response()
        volts = volts_for_phases(self.hardware, response, wanted[:, None])
        table = table_at(self.hardware, response, volts)
        result = self.push_volts(table.volts[:, 0], place=place)
        return self._with_misses(result, table.reflection[:, 0], wanted)

    def push_volts(self, volts: ArrayLike, *, place: Place = element_place) -> PushResult:
        pattern = self._pattern(volts, place)
        transfer = DacTransfer(self.hardware, self._response().dac_error)
        return self._write(transfer.codes_for(pattern, place), transfer, place)

    def push_codes(self, codes: ArrayLike, *, place: Place = element_place) -> PushResult:
        pattern = self._pattern(codes, place)
        transfer = DacTransfer(self.hardware, self._response().dac_error)
        return self._write(transfer.require_codes(pattern, place), transfer, place)

    def safe(self) -> PushResult:
        """The given hardware's safe bias, else the board's own, inside the limits of both."""
        code = self._safe_code()
        if code == self._driver.identity.safe_code:
            codes = self._driver.safe()
        else:
            codes = np.full(self._channels, code)
            self._driver.write_codes(codes)
        return PushResult(self.device, self.simulated, codes, self._nominal_volts(codes))

    def status(self) -> BoardStatus:
        board = self._driver.identity
        codes, latched_by = self._driver.read_codes()
        return BoardStatus(
            self.device,
            self.simulated,
            codes,
            self._nominal_volts(codes),
            serial=board.serial,
            protocol_version=board.version,
            dac_bits=board.dac_bits,
            table_bits=board.table_bits,
            min_volts=board.lowest_code * board.step_volts,
            max_volts=board.highest_code * board.step_volts,
            safe_volts=board.safe_code * board.step_volts,
            watchdog_ms=board.watchdog_ms,
            latched_by=latched_by,
        )

    def restore(self, status: BoardStatus) -> None:
        """A pattern that the given hardware does not allow gives way to the safe bias."""
        codes, (lowest, highest) = status.dac_codes, self._allowed_codes()
        if lowest <= codes.min() and codes.max() <= highest:
            self._driver.write_codes(codes)
            return
        self.safe()
        warn("The earlier pattern was outside the bias limits, so the board is at its safe bias.")

    def _identify(self, port: Port, hardware: Hardware) -> tuple[int, bytes | None]:
        self._driver = BoardDriver(Link(port, round(hardware.link.baud)))
        board = self._driver.identity
        return board.channels, None if self.lab else self._driver.describe_simulation()

    def _response(self) -> Response:
        response = response_of(self.hardware, self.calibration)
        self._flag_other_board(response.board_serial)
        return response

    def _push_plan(self, plan: Plan) -> PushResult:
        if plan.states is None:
            self._flag_other_panel(self._response())
            return self.push_phases(np.angle(plan.reflection, deg=True))
        if plan.table is not None:
            self._flag_other_panel(table := self._on_this_cell(plan.table, plan.hardware))
            return self.push_states(plan.states, table)
        self._flag_other_panel(response := self._response())
        volts = volts_for_phases(self.hardware, response, ideal_phases(plan.options.bits))
        table = table_at(self.hardware, response, volts)
        result = self.push_states(plan.states, table)
        return self._with_misses(result, select(table.reflection, plan.states), plan.reflection)

    def _flag_other_board(self, serial: int | None) -> None:
        if serial is not None and serial != self.serial:
            self._warn_once(
                f"The calibration is of board {serial:08X}, but {self.device} is board "
                f"{self.serial:08X}. Calibrate this board, or expect a lower rate."
            )

    def _flag_other_panel(self, curves: Response | StateTable) -> None:
        """A calibration from files names no board, and is never of a simulated one."""
        if self.simulated and curves.board_serial is None and curves.source.startswith("measured"):
            self._warn_once(
                "The calibration is not of this simulated panel, so the delivered rate says "
                "nothing of yours."
            )

    def _on_this_cell(self, table: StateTable, planned_for: Hardware) -> StateTable:
        """A plan's table, or the biases that give its reflections on a cell that we know better."""
        here, response = self.hardware, self._response()
        same_cell = (here.cell, here.frequency_hz) == (planned_for.cell, planned_for.frequency_hz)
        if self.calibration is None and (same_cell or table.source != "nominal"):
            return table
        if self.calibration is not None and table.source == response.source:
            return table
        return table_at(here, response, volts_for_reflections(here, response, table.reflection))

    def _allowed_codes(self) -> tuple[int, int]:
        """The board's limits, narrowed to the given hardware's. Its DAC may be described wrong."""
        board = self._driver.identity
        if self._given_hardware is None:
            return board.lowest_code, board.highest_code
        bias = self._given_hardware.bias
        return board.codes_within(bias.min_volts, bias.max_volts)

    def _safe_code(self) -> int:
        lowest, highest = self._allowed_codes()
        if lowest > highest:
            raise InputError(
                f"The hardware file allows no bias that the board on {self.device} does. Leave "
                "out --hardware to use the board's own safe bias. Nothing was sent."
            )
        volts = self._given_hardware.bias.safe_volts if self._given_hardware else None
        board = self._driver.identity
        code = board.safe_code if volts is None else round(volts / board.step_volts)
        return min(max(code, lowest), highest)

    def _nominal_volts(self, codes: Ints) -> Floats:
        return codes.astype(float) * self._driver.identity.step_volts

    def _onto_channels(self, values: Ints, place: Place, idle: int) -> Ints:
        board, dac = self._driver.identity, self.hardware.dac
        if (board.dac_bits, board.full_scale_mv) != (dac.bits, round(1000 * dac.full_scale_volts)):
            raise InputError(
                f"{self.device} has a {board.dac_bits}-bit DAC of {board.full_scale_mv / 1000:g} "
                f"V, not the {dac.bits} bits and {dac.full_scale_volts:g} V of the hardware in "
                "use. Give this board's hardware file. Nothing was sent."
            )
        self._require_channels(self.hardware)
        return patterns.onto_channels(values, self.hardware, self._channels, idle, place)

    def _write(self, codes: Ints, transfer: DacTransfer, place: Place) -> PushResult:
        codes = self._onto_channels(codes, place, self.hardware.safe_code)
        self._driver.write_codes(codes)
        return self._pushed(codes, transfer.error)

    def _pushed(self, codes: Ints, error: DacError | None) -> PushResult:
        if watchdog_ms := self._driver.identity.watchdog_ms:
            self._warn_once(
                f"The board on {self.device} has a watchdog: after {watchdog_ms} ms with no "
                "request it drops the pattern for its safe bias."
            )
        volts, channel = self._nominal_volts(codes), self.hardware.channel_of_element
        volts[channel] = DacTransfer(self.hardware, error).volts_for(codes[channel])
        return PushResult(self.device, self.simulated, codes, volts)

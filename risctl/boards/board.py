"""What every kind of board can do."""

import time
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from risctl.arrays import Complexes, Floats
from risctl.boards import patterns
from risctl.boards.attachment import open_port
from risctl.boards.delivered import delivered_rates
from risctl.boards.results import BoardStatus, PushResult
from risctl.drivers.board_driver import BoardDriver
from risctl.drivers.open_source_ris import OpenSourceRisDriver
from risctl.drivers.port import Port, Trace
from risctl.errors import InputError, require_type, warn
from risctl.planning.plan import Plan
from risctl.simulation.lab import SimulatedLab
from risctl.simulation.panel import SimulatedPanel
from risctl.simulation.setup import SimulationDescription
from risctl.surface.bias import Place, element_place
from risctl.surface.hardware import Hardware
from risctl.surface.response import Calibrated, Response
from risctl.surface.states import StateTable, choose_states

PHASE_TOLERANCE_DEG = 2.0


class Board(ABC):
    """An open board, from `connect`. Every push is verified, and stays when the board is closed.

    A pattern has one value an element: flat in reading order, or rows by columns as seen from
    the front. `place` names an element in an error message.

    `lab` is the simulator behind `sim://`. `truth` is the hidden truth of any of risctl's
    simulated boards, for reports only. On every other board both are None.
    """

    hardware: Hardware
    calibration: Calibrated | None = None
    lab: SimulatedLab | None
    truth: SimulatedPanel | None
    _driver: BoardDriver | OpenSourceRisDriver

    def __init__(self, device: str, hardware: Hardware, given: bool, trace: Trace | None) -> None:
        """Hardware that the user has not `given` yields to the board's size, and to a plan's."""
        self.device = device
        self._given_hardware = hardware if given else None
        self._trace = trace
        self._warned: set[str] = set()
        self._open(hardware)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *details: object) -> None:
        self.close()
        if kind is KeyboardInterrupt and self._driver.in_doubt:
            warn("A push was cut short. The board's state is unknown: `risctl status` reads it.")

    def close(self) -> None:
        """Release the port. The pattern stays on the board."""
        self._port.close()
        if self.lab is not None:
            self.lab.close()

    @property
    @abstractmethod
    def serial(self) -> int:
        """The number by which the board identifies itself."""

    @property
    def simulated(self) -> bool:
        return self.truth is not None

    def states(self, bits: int | None = None) -> StateTable:
        """The 2^bits states of the calibrated or nominal cell. Default: 2 bits, if it has them."""
        bits = self.hardware.default_bits if bits is None else bits
        return choose_states(self.hardware, self._response(), bits)

    def push(self, plan: Plan) -> PushResult:
        """Send a feasible plan. With no hardware given to `connect`, the plan's is used."""
        require_type("plan", plan, Plan)
        plan.require_feasible()
        if plan.options.baseline == "no-surface":
            raise InputError("A no-surface plan has no pattern to push. Nothing was sent.")
        self._fit(plan)
        result = self._push_plan(plan)
        if self.truth is None:
            return result
        return replace(result, delivered=delivered_rates(plan, result.codes, self.truth, self.lab))

    @abstractmethod
    def push_states(
        self,
        states: ArrayLike,
        table: StateTable | int | None = None,
        *,
        place: Place = element_place,
    ) -> PushResult:
        """Send indices into `table`, or into `self.states(table)` if that is a number of bits."""

    @abstractmethod
    def push_phases(self, degrees: ArrayLike, *, place: Place = element_place) -> PushResult:
        """Send what comes nearest to these phases. The result names those missed."""

    @abstractmethod
    def push_volts(self, volts: ArrayLike, *, place: Place = element_place) -> PushResult:
        """Send biases, each of which must lie inside the limits."""

    @abstractmethod
    def push_codes(self, codes: ArrayLike, *, place: Place = element_place) -> PushResult:
        """Send DAC codes, each of which must lie inside the limits."""

    @abstractmethod
    def safe(self) -> PushResult:
        """Put every channel at the safe bias, or switch every element off."""

    @abstractmethod
    def status(self) -> BoardStatus:
        """Read back what the board holds."""

    @abstractmethod
    def restore(self, status: BoardStatus) -> None:
        """Return to the pattern that `status` read from this board."""

    def settle(self) -> None:
        """Wait for the hardware file's settling time, as a reading after a push must."""
        time.sleep(self.hardware.bias.settling_s)

    @abstractmethod
    def _identify(self, port: Port, hardware: Hardware) -> tuple[int, bytes | None]:
        """Start the driver. Gives the number of channels, and a simulator's description."""

    @abstractmethod
    def _response(self) -> Response: ...

    @abstractmethod
    def _push_plan(self, plan: Plan) -> PushResult: ...

    def _open(self, hardware: Hardware) -> None:
        self._port, self.lab = open_port(self.device, hardware, self._trace)
        try:
            self._channels, description = self._identify(self._port, hardware)
            self.truth = self.lab.board.panel if self.lab else self._described(description)
        except BaseException:
            self.close()
            raise
        if self.lab is not None:
            hardware = self.lab.hardware
        elif self._given_hardware is None:
            hardware = hardware.resized(self._channels)
        self.hardware = hardware

    def _described(self, text: bytes | None) -> SimulatedPanel | None:
        if text is None:
            return None
        try:
            description = SimulationDescription.model_validate_json(text)
        except ValueError:  # Someone else's simulator, or a later one: drive it as a real board.
            return None
        return SimulatedPanel(description.hardware, description.setup)

    def _fit(self, plan: Plan) -> None:
        """Take on a plan's size. Only `sim://` can follow: a real board refuses the plan."""
        if plan.table is not None and plan.hardware.driver != self.hardware.driver:
            raise InputError(
                f"The plan is for the states of another kind of panel (--driver "
                f"{plan.hardware.driver}). Make it again for this one. Nothing was sent."
            )
        same_kind = plan.hardware.driver == self.hardware.driver
        hardware = self._given_hardware or (plan.hardware if same_kind else self.hardware)
        hardware = hardware.resized(plan.channels.elements)
        if hardware.frequency_hz != plan.hardware.frequency_hz:
            self._warn_once(
                f"The plan is for {plan.hardware.frequency_hz / 1e9:g} GHz, but this panel is set "
                f"up for {hardware.frequency_hz / 1e9:g} GHz. Plan with this panel's hardware."
            )
        if hardware is self.hardware or hardware == self.hardware:
            return
        if self.lab is not None and self.lab.setup.elements in (None, hardware.elements):
            self.close()
            self._open(hardware)
        self._require_channels(hardware)
        self.hardware = hardware

    def _require_channels(self, hardware: Hardware) -> None:
        patterns.require_channels(hardware, self._channels, self.device)

    def _pattern(self, values: ArrayLike, place: Place) -> Floats:
        return patterns.in_reading_order(patterns.numbers(values, place), self.hardware)

    def _table(self, table: StateTable | int | None) -> StateTable:
        table = table if isinstance(table, StateTable) else self.states(table)
        patterns.require_table_fits(table, self.hardware)
        return table

    def _with_misses(self, result: PushResult, given: Complexes, wanted: Complexes) -> PushResult:
        miss_deg = np.abs(np.angle(given * wanted.conj(), deg=True)) * self.hardware.alive
        missed = tuple(np.flatnonzero(miss_deg > PHASE_TOLERANCE_DEG).tolist())
        return replace(
            result, unreachable_elements=missed, worst_phase_error_deg=float(miss_deg.max())
        )

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warn(message)

"""The OpenSourceRIS: a one-bit panel, whose elements are off or on."""

import numpy as np
from numpy.typing import ArrayLike

from risctl.arrays import Ints
from risctl.boards import patterns
from risctl.boards.board import Board
from risctl.boards.results import BoardStatus, PushResult
from risctl.drivers.open_source_ris import ELEMENTS, OpenSourceRisDriver
from risctl.drivers.port import Port, Trace
from risctl.errors import InputError
from risctl.planning.plan import Plan
from risctl.surface.bias import Place, element_place
from risctl.surface.hardware import Hardware
from risctl.surface.response import Response, response_of
from risctl.surface.states import StateTable


class SwitchBoard(Board):
    """State 0 is off and state 1 is on. Whatever needs volts is refused."""

    _driver: OpenSourceRisDriver

    def __init__(self, device: str, hardware: Hardware, trace: Trace | None) -> None:
        # Naming the driver alone must not override the wiring that a plan was made with.
        super().__init__(device, hardware, hardware != Hardware(driver=hardware.driver), trace)

    @property
    def serial(self) -> int:
        return self._driver.serial or 0

    def push_states(
        self,
        states: ArrayLike,
        table: StateTable | int | None = None,
        *,
        place: Place = element_place,
    ) -> PushResult:
        pattern, table = self._pattern(states, place), self._table(table)
        indices = patterns.state_indices(pattern, table.bits, place)
        return self._write(patterns.onto_channels(indices, self.hardware, ELEMENTS, 0, place))

    def push_phases(self, degrees: ArrayLike, *, place: Place = element_place) -> PushResult:
        wanted = np.exp(1j * np.radians(self._pattern(degrees, place) % 360))
        reflections = self.hardware.switch.reflections
        states = np.abs(np.angle(reflections * wanted[:, None].conj())).argmin(axis=1)
        return self._with_misses(self.push_states(states), reflections[states], wanted)

    def push_volts(self, volts: ArrayLike, *, place: Place = element_place) -> PushResult:
        raise self._no_dacs("volts")

    def push_codes(self, codes: ArrayLike, *, place: Place = element_place) -> PushResult:
        raise self._no_dacs("DAC codes")

    def safe(self) -> PushResult:
        return self._write(np.zeros(ELEMENTS, np.int64))

    def status(self) -> BoardStatus:
        codes = self._driver.read_states()
        return BoardStatus(
            self.device,
            self.simulated,
            codes,
            states=codes[self.hardware.channel_of_element],
            serial=self._driver.serial,
            supply_volts=self._driver.read_supply_volts(),
        )

    def restore(self, status: BoardStatus) -> None:
        if status.states is None:
            raise self._no_dacs("DAC codes")
        self._driver.write_states(status.codes)

    def _identify(self, port: Port, hardware: Hardware) -> tuple[int, bytes | None]:
        self._driver = OpenSourceRisDriver(port)
        return ELEMENTS, None if self.lab else self._driver.describe_simulation()

    def _response(self) -> Response:
        return response_of(self.hardware, None)

    def _push_plan(self, plan: Plan) -> PushResult:
        if plan.table is not None and plan.states is not None:
            return self.push_states(plan.states, plan.table)
        return self.push_phases(np.angle(plan.reflection, deg=True))

    def _write(self, codes: Ints) -> PushResult:
        self._driver.write_states(codes)
        states = codes[self.hardware.channel_of_element]
        return PushResult(self.device, self.simulated, codes, states=states)

    def _no_dacs(self, what: str) -> InputError:
        return InputError(
            f"The OpenSourceRIS has no DACs, so it takes no {what}. Give states (0 is off, 1 is "
            "on) or phases. Nothing was sent."
        )

"""The stages of a run. Each takes only the readings that it does not have yet."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from risctl.arrays import Complexes, Ints
from risctl.calibration.bench import Bench, Progress
from risctl.calibration.budget import PANEL_DRIFT_INTERVAL, Budget
from risctl.calibration.curves import evenly_spaced_indices, next_code
from risctl.calibration.drift import drift_gain
from risctl.calibration.elements import Switching, living_lines
from risctl.calibration.multiplex import level_pairs
from risctl.calibration.readings import Reading, Readings, Stage
from risctl.errors import InputError

_FIRST_BIASES = 9
_USUAL_LEVELS = 11


@dataclass(frozen=True, eq=False)
class Swept:
    """`sweeps` (V, F) at rising nominal `codes`, and the `repeats` of one, all free of drift."""

    codes: Ints
    sweeps: Complexes
    repeats: Complexes


@dataclass(frozen=True)
class Stages:
    bench: Bench
    readings: Readings
    budget: Budget
    progress: Progress

    def reference(self, scene: Stage) -> Complexes:
        """The mean sweep of the `empty` stand or the `metal` plate."""
        while len(self.readings.of(scene)) < self.budget.repeats:
            self._add(scene, self.bench.read_scene(scene))
        sweeps = _values(self.readings.of(scene), len(self.bench.frequencies_hz))
        return np.asarray(sweeps.mean(axis=0))

    def sweep_panel(self) -> Swept:
        """All elements at one bias: a few even steps, and then wherever the curve moves most."""
        hardware, taken = self.bench.hardware, self.readings.of("panel")
        first = np.linspace(hardware.lowest_code, hardware.highest_code, _FIRST_BIASES).astype(int)

        def take(code: int, drift: bool) -> None:
            volts = self.bench.volts_of(np.array([code]))
            self._add("panel", self.bench.read_band(volts), (code,), drift)

        def take_drift() -> None:
            take(hardware.highest_code, drift=True)

        while len(done := [each.codes for each in taken if not each.drift]) < self.budget.biases:
            code = next((code for code in first.tolist() if (code,) not in done), None)
            if code is None:
                swept = self._swept(taken)
                code = next_code(swept.codes, self.bench.at_frequency(swept.sweeps))
            if code is None:
                break
            self._watch_drift(taken, len(done), PANEL_DRIFT_INTERVAL, take_drift)
            take(code, drift=False)
        if not taken[-1].drift:
            take_drift()
        return self._swept(taken)

    def switch_elements(self, swept: Swept, curve: Complexes) -> Switching:
        """Switch all lines at once, between biases that are spread along the panel's `curve`."""
        bench, budget, multiplex = self.bench, self.budget, self.budget.multiplex
        count = min(budget.blocks + 1, max(_USUAL_LEVELS, budget.blocks // 2))
        levels = evenly_spaced_indices(curve, count)
        pairs = level_pairs(len(levels), budget.blocks)
        codes = np.repeat(swept.codes[levels][pairs], multiplex.readings, axis=0)
        # The strongest echo shows a drift best.
        steady = swept.codes[[np.abs(bench.at_frequency(swept.sweeps)).argmax()]]
        line, taken = living_lines(bench.hardware), self.readings.of("elements")

        def take(codes: Ints, choice: Ints, drift: bool) -> None:
            volts = bench.volts_of(codes[choice])
            self._add("elements", bench.read_point(volts), tuple(codes.tolist()), drift)

        def take_drift() -> None:
            take(steady, np.zeros(1, int), drift=True)

        done = [list(each.codes) for each in taken if not each.drift]
        if done != codes[: len(done)].tolist():
            raise _misfit()
        for index in range(len(done), len(codes)):
            self._watch_drift(taken, index, budget.element_drift_interval, take_drift)
            pattern = multiplex.pattern(index % multiplex.readings)
            take(codes[index], pattern[line].astype(int), drift=False)
        if not taken[-1].drift:
            take_drift()
        values = _values(taken, 1)
        values = _without_drift(taken, values, values[:, 0])[[not each.drift for each in taken]]
        changes, noise_rms = multiplex.separate(values.reshape(budget.blocks, -1))
        return Switching(changes, noise_rms, pairs, levels)

    def _watch_drift(
        self, taken: list[Reading], done: int, interval: int, take_drift: Callable[[], None]
    ) -> None:
        new_sitting = not taken or taken[-1].sitting != self.readings.sitting
        if new_sitting or (done % interval == 0 and not taken[-1].drift):
            take_drift()

    def _swept(self, taken: list[Reading]) -> Swept:
        hardware = self.bench.hardware
        limits = range(hardware.lowest_code, hardware.highest_code + 1)
        if any(len(each.codes) != 1 or each.codes[0] not in limits for each in taken):
            raise _misfit()
        sweeps = _values(taken, len(self.bench.frequencies_hz))
        sweeps = _without_drift(taken, sweeps, self.bench.at_frequency(sweeps))
        drift = np.array([each.drift for each in taken])
        codes = np.array([each.codes[0] for each in taken])
        codes, order = np.unique(codes[~drift], return_index=True)
        return Swept(codes, sweeps[~drift][order], sweeps[drift])

    def _add(
        self, stage: Stage, values: Complexes, codes: tuple[int, ...] = (), drift: bool = False
    ) -> None:
        self.readings.add(stage, values, codes, drift)
        self.progress(min(self.readings.count, self.budget.total), self.budget.total)


def _values(taken: list[Reading], points: int) -> Complexes:
    if any(len(each.values) != points for each in taken):
        raise _misfit()
    return np.array([each.values for each in taken])


def _without_drift(taken: list[Reading], sweeps: Complexes, echoes: Complexes) -> Complexes:
    drift = np.array([each.drift for each in taken])
    sitting = np.array([each.sitting for each in taken])
    if not np.isin(sitting, sitting[drift]).all():
        raise _misfit()
    return sweeps / drift_gain(echoes, drift, sitting)[:, None]


def _misfit() -> InputError:
    return InputError(
        "The journal's readings do not fit this run: it was edited, or written by another "
        "release. Delete it and start again."
    )

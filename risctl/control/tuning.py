"""`tune`: maximize or null a link from readings of its power alone."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from risctl.arrays import Floats, Ints
from risctl.boards.board import Board
from risctl.boards.results import PushResult
from risctl.control import baselines, run
from risctl.control.model_search import model_search
from risctl.control.trials import Trials
from risctl.errors import InputError, warn
from risctl.files.atomic import PathLike
from risctl.surface.states import StateTable

Method = Literal["model", "element-greedy", "row-column-greedy", "conditional-mean"]

SEARCHES = {
    "model": model_search,
    "element-greedy": baselines.element_greedy,
    "row-column-greedy": baselines.row_column_greedy,
    "conditional-mean": baselines.conditional_mean,
}
READINGS_A_LINE = 6
LEAST_BUDGET, MOST_BUDGET = 4, 1_000_000

_LEAST_DEFAULT_BUDGET = 24
# Readings times elements: a few gigabytes in the fit.
_MOST_STATES_KEPT = 120_000_000
_MOST_CHECKS = 4
_READINGS_A_CHECK = 200
_WORSE_DB = 0.5


@dataclass(frozen=True, eq=False)
class Tuning:
    """The pattern that `tune` left on the board.

    `start_dbm` is the power under the pattern that the board held before, and `power_dbm` that
    under `states`. `history_dbm` holds every reading.
    """

    method: Method
    null: bool
    states: Ints
    table: StateTable
    start_dbm: float
    power_dbm: float
    history_dbm: Floats
    pushed: PushResult

    @property
    def readings(self) -> int:
        return len(self.history_dbm)

    @property
    def gain_db(self) -> float:
        """Negative for a null."""
        return self.power_dbm - self.start_dbm

    def to_dict(self) -> dict[str, Any]:
        """What `risctl tune --json` prints."""
        names = ("method", "null", "readings", "gain_db", "start_dbm", "power_dbm")
        pattern = {"bits": self.table.bits, "states": self.states.tolist()}
        return {name: getattr(self, name) for name in names} | self.pushed.to_dict() | pattern


class _Entry(run.Entry):
    """With no states, the reading is of the pattern that the board held before the run."""

    power_dbm: Annotated[float, Field(ge=-run.LEVEL_LIMIT_DB, le=run.LEVEL_LIMIT_DB)]


def tune(
    board: Board,
    read_dbm: Callable[[], float],
    *,
    budget: int | None = None,
    method: Method = "model",
    null: bool = False,
    bits: int | None = None,
    seed: int = 0,
    journal: PathLike | None = None,
    resume: bool = False,
    inputs: Mapping[str, Any] | None = None,
    progress: run.Progress | None = None,
) -> Tuning:
    """Search for the strongest or weakest link, and leave its pattern on the board.

    A run that is interrupted, or that fails, leaves the best pattern that it has read.

    Args:
        board: From `connect`. It needs no calibration.
        read_dbm: Returns a fresh reading of the power in dBm, or in dB over any fixed level. It
            is called once the pattern has settled.
        budget: How many readings to take, all told. Default: 6 for each bias line.
        method: `model`, or one of the baselines.
        null: Seek the weakest power.
        bits: Each element has 2^bits states. Default: 2, if the board has them.
        seed: For the random patterns.
        journal: Saves each reading as it is taken.
        resume: Carry on from the readings in that file.
        inputs: Notes on the set-up, saved with the readings. A resumed run must repeat them.
        progress: Called with the number of readings taken, and the budget.
    """
    if method not in SEARCHES:
        raise InputError(f"There is no method {method!r}. Use {', '.join(SEARCHES)}.")
    panel = run.Panel(board, bits)
    most = min(MOST_BUDGET, _MOST_STATES_KEPT // board.hardware.elements)
    if budget is None:
        budget = min(max(READINGS_A_LINE * panel.switches.count, _LEAST_DEFAULT_BUDGET), most)
    budget = run.require_count("budget", budget, LEAST_BUDGET, most)
    seed = run.require_count("seed", seed, 0, 2**63)
    settings = {"method": method, "null": bool(null), "budget": budget, "seed": seed}
    with run.open_record(
        journal, "tune", _Entry, panel, {**(inputs or {}), **settings}, resume
    ) as record:
        meter = _Meter(panel, read_dbm, record, budget, progress)
        with run.tidying(lambda: meter.show_best(null), "the best pattern so far"):
            states, start_mw, power_mw = _search(meter, method, null, np.random.default_rng(seed))
            pushed = board.push_states(states, panel.table)
    history_dbm = np.array([entry.power_dbm for entry in record.entries[:budget]])
    start_dbm, power_dbm = (10 * np.log10([start_mw, power_mw])).tolist()
    result = Tuning(method, null, states, panel.table, start_dbm, power_dbm, history_dbm, pushed)
    if (result.gain_db if null else -result.gain_db) > _WORSE_DB:
        warn(
            f"The pattern from before the run was {abs(result.gain_db):.1f} dB better than this "
            "one. Give a larger budget."
        )
    return result


class _Meter:
    """Gives the recorded readings in their order, and then takes new ones. Powers are in mW."""

    def __init__(
        self,
        panel: run.Panel,
        read_dbm: Callable[[], float],
        record: run.Record[_Entry],
        budget: int,
        progress: run.Progress | None,
    ) -> None:
        self.panel, self.budget = panel, budget
        self._read_dbm, self._record, self._progress = read_dbm, record, progress
        self._used, self._earlier = 0, panel.board.status()
        # A resumed run cannot know that the board still holds what its first readings were of.
        self._resumed = bool(record.entries)

    def read(self, setting: Ints | None) -> tuple[Ints, float]:
        """None reads the pattern that is on the board."""
        switches, entries = self.panel.switches, self._record.entries
        if self._used == len(entries):
            states = np.zeros(0, np.int64) if setting is None else switches.states(setting)
            if setting is not None:
                self.panel.show(states)
            power_dbm = run.checked_level(self._read_dbm())
            self._record.add(_Entry(states=tuple(states.tolist()), power_dbm=power_dbm))
        entry = entries[self._used]
        if bool(entry.states) == (setting is None):
            raise self._record.damaged(self._used)
        self._used += 1
        if self._progress:
            self._progress(self._used, self.budget)
        states = np.array(entry.states, np.int64)
        return switches.setting(states) if entry.states else states, 10 ** (entry.power_dbm / 10)

    def repeat(self, setting: Ints | None, count: int) -> tuple[Ints, Floats]:
        readings = [self.read(setting) for _ in range(count)]
        return readings[-1][0], np.array([power for _, power in readings])

    def show_best(self, null: bool) -> None:
        """Of all that were read, the pattern from before the run included."""
        known = [entry for entry in self._record.entries if entry.states or not self._resumed]
        best = (min if null else max)(known, key=lambda entry: entry.power_dbm, default=None)
        if best is not None and best.states:
            self.panel.board.push_states(best.states, self.panel.table)
        else:
            self.panel.board.restore(self._earlier)


def _search(
    meter: _Meter, method: Method, null: bool, random: np.random.Generator
) -> tuple[Ints, float, float]:
    """The chosen states, and the powers before and after. Every method gets the same checks."""
    checks = min(1 + meter.budget // _READINGS_A_CHECK, _MOST_CHECKS)
    start = meter.repeat(None, checks)[1]
    trials = Trials(meter.read, meter.budget - 3 * checks, null)
    answer, powers = meter.repeat(SEARCHES[method](trials, meter.panel.switches, random), checks)
    # Noise flatters the best single reading, so its pattern is read again and must clearly win.
    rival, rivals = meter.repeat(trials.best(), checks)
    doubt = np.sqrt((powers.var() + rivals.var()) / max(checks - 1, 1))
    if trials.sign * (rivals.mean() - powers.mean()) > 2 * doubt:
        answer, powers = rival, rivals
    return meter.panel.switches.states(answer), start.mean(), powers.mean()

"""A run's readings, stage by stage. A resumed run starts with those of its journal."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from risctl.arrays import Complexes
from risctl.calibration.stored import from_pairs, pairs
from risctl.errors import InputError
from risctl.files.journal import Journal
from risctl.files.settings import Settings

Stage = Literal["start", "dac", "empty", "metal", "panel", "elements", "restored"]


class _Entry(Settings):
    stage: Stage
    sitting: Annotated[int, Field(ge=0, lt=1 << 30)]
    codes: tuple[Annotated[int, Field(ge=0, lt=1 << 16)], ...] = ()
    drift: bool = False
    channel: Annotated[int, Field(ge=0)] = 0
    values: list[Any] = Field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Reading:
    """`values` were read with the nominal `codes` in use. Each resumption is a new `sitting`.

    A `drift` reading repeats one pattern. The stages `start` and `restored` read nothing: they
    record the board's earlier pattern, and that it has been put back.
    """

    stage: Stage
    sitting: int
    codes: tuple[int, ...]
    drift: bool
    channel: int
    values: Complexes


class Readings:
    def __init__(self, journal: Journal | None) -> None:
        self._journal = journal
        self._by_stage: dict[Stage, list[Reading]] = {}
        self.count = self.sitting = 0
        if journal is not None:
            for number, entry in enumerate(journal.entries, start=2):
                reading = _parse(entry, f"The journal of {journal.path.stem}, line {number}: ")
                self._keep(reading)
                self.sitting = reading.sitting + 1

    def of(self, stage: Stage) -> list[Reading]:
        """In the order in which they were taken. The list grows with the run."""
        return self._by_stage.setdefault(stage, [])

    def add(
        self,
        stage: Stage,
        values: Complexes | None = None,
        codes: tuple[int, ...] = (),
        drift: bool = False,
        channel: int = 0,
    ) -> None:
        values = np.zeros(0, complex) if values is None else values
        if self._journal is not None:
            details = {"codes": codes, "drift": drift, "channel": channel, "values": pairs(values)}
            given = {key: value for key, value in details.items() if value}
            self._journal.append({"stage": stage, "sitting": self.sitting} | given)
        self._keep(Reading(stage, self.sitting, codes, drift, channel, values))

    def _keep(self, reading: Reading) -> None:
        self.of(reading.stage).append(reading)
        self.count += reading.stage not in ("start", "dac", "restored")


def _parse(content: dict[str, Any], place: str) -> Reading:
    entry = _Entry.parse(content, lambda _: place)
    values = np.zeros(0, complex)
    try:
        if entry.values:
            values = from_pairs("values", entry.values, len(entry.values))
    except ValueError as error:
        raise InputError(f"{place}{error}. Delete the lines from there on.") from error
    return Reading(entry.stage, entry.sitting, entry.codes, entry.drift, entry.channel, values)

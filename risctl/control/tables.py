"""The closed loop's CSV files. Comment lines at the top give the format and the inputs."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from risctl.arrays import Floats, Ints
from risctl.control.steering import Beam
from risctl.files.atomic import PathLike, write_text
from risctl.files.document import header
from risctl.surface.hardware import Hardware
from risctl.surface.states import StateTable

FORMAT_VERSION = 1


def save_states(
    path: PathLike, hardware: Hardware, table: StateTable, states: Ints, inputs: Mapping[str, Any]
) -> None:
    """Rows by columns as seen from the front, as `risctl push --as states` reads them."""
    rows = states.reshape(hardware.panel.rows, hardware.panel.columns).tolist()
    _save(path, "states", _of_panel(hardware, table) | dict(inputs), rows)


def save_codebook(
    path: PathLike, beams: Sequence[Beam], powers_dbm: Floats | None, inputs: Mapping[str, Any]
) -> None:
    """One row a beam, with its states in reading order."""
    names = ["azimuth_deg", "elevation_deg", "gain_db"]
    figures = [[*beam.target_deg, beam.gain_db] for beam in beams]
    if powers_dbm is not None:
        names.append("power_dbm")
        figures = [[*row, power] for row, power in zip(figures, powers_dbm.tolist(), strict=True)]
    names += [f"state_{element}" for element in range(beams[0].hardware.elements)]
    rows = [[*row, *beam.states.tolist()] for row, beam in zip(figures, beams, strict=True)]
    inputs = _of_panel(beams[0].hardware, beams[0].table) | dict(inputs)
    _save(path, "codebook", inputs, [names, *rows])


def save_track_log(
    path: PathLike, steps: Sequence[Mapping[str, float]], inputs: Mapping[str, Any]
) -> None:
    """One row a step."""
    _save(path, "track-log", inputs, [list(steps[0]), *(list(step.values()) for step in steps)])


def _of_panel(hardware: Hardware, table: StateTable) -> dict[str, Any]:
    return {"bits": table.bits, "calibration": table.source, "hardware": hardware.model_dump()}


def _save(
    path: PathLike, kind: str, inputs: Mapping[str, Any], rows: Iterable[Sequence[str | float]]
) -> None:
    # A spreadsheet splits a comment at its commas and semicolons, and could then take a user's
    # text for a formula. JSON can write those marks as escapes.
    def text(value: Any) -> str:
        if isinstance(value, str):
            return json.dumps(value).replace(",", "\\u002c").replace(";", "\\u003b")
        if isinstance(value, Mapping):
            return "{" + ", ".join(f"{text(k)}: {text(v)}" for k, v in value.items()) + "}"
        return json.dumps(value)

    def cell(value: str | float) -> str:
        return value if isinstance(value, str) else f"{value:z.9g}"

    notes = header(kind, FORMAT_VERSION) | dict(inputs)
    lines = [f"# {name}: {text(value)}" for name, value in notes.items()]
    write_text(path, "\n".join([*lines, *(",".join(map(cell, row)) for row in rows), ""]))

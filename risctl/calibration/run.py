"""`calibrate`: the one way from a board and an analyser to a calibration."""

import hashlib
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from risctl.boards.board import Board
from risctl.calibration import panel
from risctl.calibration.bench import Ask, Bench, Progress, analyser_of
from risctl.calibration.budget import Budget
from risctl.calibration.dac import channels_to_probe, measure_dac
from risctl.calibration.earlier_pattern import keeping_pattern
from risctl.calibration.elements import element_doubts, fit_elements
from risctl.calibration.readings import Readings
from risctl.calibration.result import LARGEST_ERROR, Calibration, PanelSweep, References
from risctl.calibration.stages import Stages, Swept
from risctl.drivers.instruments import Dmm, Sweep, Vna
from risctl.errors import DeviceError, InputError, warn
from risctl.files.atomic import PathLike
from risctl.files.journal import Journal

MAX_READINGS_PER_ELEMENT = 1000

_SPAN_SHARE = 0.1
_POINTS = 101
# Five times what a passive panel can do, against a plate that was really there.
_MOST_MOVEMENT = 10.0
_NO_PLATE = (
    "The metal plate reads the same as the empty stand. Check the antennas' aim, the cables, the "
    "gate and the S-parameter, and start again."
)


class _UselessReadingsError(DeviceError):
    """Resuming would only come to the same end."""


def calibrate(
    board: Board,
    vna: Vna | None = None,
    *,
    sweep: Sweep | None = None,
    gate_s: panel.Gate | None = None,
    references: Calibration | None = None,
    per_element: bool = True,
    readings_per_element: int = 16,
    dmm: Dmm | None = None,
    dmm_channels: Sequence[int] | None = None,
    journal: PathLike | None = None,
    resume: bool = False,
    ask: Ask | None = None,
    progress: Progress | None = None,
) -> Calibration:
    """Measure what the panel and each element reflect. The board returns to its pattern.

    Args:
        board: From `connect`. Its hardware gives the frequency, the limits and the wiring.
        vna: From `open_vna`. A `sim://` board brings its own.
        sweep: The panel sweep's band and S-parameter. Default: S21, at 101 points within 5 % of
            the frequency, or as the stored references were read.
        gate_s: The start and the end of a time gate.
        references: An earlier calibration, whose metal and empty sweeps are used again.
        per_element: False measures the panel as a whole only.
        readings_per_element: The whole run's budget, over the number of elements.
        dmm: From `open_dmm`. With it, each DAC channel's gain and offset are measured first.
        dmm_channels: The channels to probe. Default: all that drive a living element.
        journal: A file in which to record each reading as it comes.
        resume: Carry on from that journal.
        ask: Shows the user a request, such as to place the plate, and returns once it is done.
        progress: Told how many readings are done, and of how many.
    """
    hardware = board.hardware
    hardware.require_volts("Calibration")
    if readings_per_element not in range(1, MAX_READINGS_PER_ELEMENT + 1):
        raise InputError(f"Give 1 to {MAX_READINGS_PER_ELEMENT} whole readings per element.")
    if (resume and journal is None) or (dmm_channels is not None and dmm is None):
        raise InputError("`resume` needs a `journal`, and `dmm_channels` a `dmm`.")
    if not hardware.alive.any():
        raise InputError("The hardware file marks every element dead. Correct wiring.dead.")
    channels = [] if dmm is None else channels_to_probe(hardware, dmm_channels)
    sweep = sweep or usual_sweep(hardware.frequency_hz, references)
    budget = Budget.share_out(hardware, int(readings_per_element), per_element)
    with ExitStack() as stack:
        vna = stack.enter_context(analyser_of(board, vna))
        bench = Bench(board, vna, sweep, gate_s, ask)
        stack.callback(bench.leave)
        stored = references and _stored_references(references, bench, sweep, vna)
        inputs = {
            "hardware": hardware.model_dump(mode="json", exclude_unset=True),
            "board_serial": board.serial,
            "vna": str(vna.identity),
            "sweep": asdict(sweep),
            "parameter": sweep.parameters[0],
            "gate_s": gate_s,
            "references": stored and hashlib.sha256(stored.metal.tobytes()).hexdigest()[:12],
            "per_element": bool(per_element),
            "readings_per_element": int(readings_per_element),
            "dmm_channels": channels,
        }
        log = None
        if journal is not None:
            log = stack.enter_context(Journal(journal, "calibration", inputs, resume))
        stages = Stages(bench, Readings(log), budget, progress or (lambda done, total: None))
        try:
            stored = stored or _measure_references(stages)
            with keeping_pattern(board, stages.readings):
                if dmm is not None:
                    bench.dac_error = measure_dac(board, dmm, channels, stages.readings, ask)
                result = _measure_panel(stages, stored)
        except _UselessReadingsError as error:
            if log is not None:
                log.abandon()
            raise DeviceError(str(error)) from None
    return _finished(result, stages, references, inputs)


def usual_sweep(frequency_hz: float, earlier: Calibration | None = None) -> Sweep:
    """A band around the frequency, or the one over which an earlier calibration was read."""
    parameters = ((earlier and earlier.parameter) or "S21",)
    if earlier is None or earlier.references is None:
        half_hz = _SPAN_SHARE * frequency_hz / 2
        return Sweep(frequency_hz - half_hz, frequency_hz + half_hz, _POINTS, parameters)
    band_hz = earlier.panel.frequencies_hz.tolist()
    return Sweep(band_hz[0], band_hz[-1], len(band_hz), parameters)


def _stored_references(earlier: Calibration, bench: Bench, sweep: Sweep, vna: Vna) -> References:
    theirs, ours = earlier.panel.frequencies_hz, bench.frequencies_hz
    if earlier.references is None:
        raise InputError("That calibration holds no metal reference. Measure the references.")
    if earlier.simulated and not vna.simulated:
        raise InputError("Those references are of a simulated bench. Measure this one's.")
    if not panel.same_grid(theirs, ours) or earlier.parameter != sweep.parameters[0].upper():
        raise InputError(
            f"The stored references are of {earlier.parameter} at {panel.describe_grid(theirs)}, "
            f"and this run reads {sweep.parameters[0]} at {panel.describe_grid(ours)}. Sweep as "
            "they were read, or measure new ones."
        )
    return earlier.references


def _measure_references(stages: Stages) -> References:
    bench, readings = stages.bench, stages.readings
    references = References(empty=stages.reference("empty"), metal=stages.reference("metal"))
    repeats = bench.at_frequency(np.array([each.values for each in readings.of("empty")]))
    plate = bench.at_frequency(references.metal - references.empty)
    if abs(plate) <= 2 * repeats.std() + 1e-6 * abs(repeats.mean()):
        raise _UselessReadingsError(_NO_PLATE)
    if not readings.of("panel"):
        # A resumed run does not know what stands on the bench.
        bench.scene = "metal"
        bench.arrange("panel")
    return references


def _measure_panel(stages: Stages, references: References) -> Calibration:
    bench, hardware = stages.bench, stages.bench.hardware
    swept = stages.sweep_panel()
    sweep = _normalized(bench, swept, references)
    result = Calibration(hardware.frequency_hz, sweep, references=references)
    if not panel.moves(sweep, hardware.frequency_hz):
        raise _UselessReadingsError(panel.STANDS_STILL)
    curve = sweep.curve(hardware.frequency_hz)
    if np.abs(curve - curve[0]).max() > _MOST_MOVEMENT:
        raise _UselessReadingsError(_NO_PLATE)
    if not stages.budget.blocks:
        return result
    switching = stages.switch_elements(swept, curve)
    elements = fit_elements(hardware, sweep.volts, curve, sweep.noise_rms, switching)
    return replace(result, elements=elements, notes=tuple(element_doubts(hardware, elements)))


def _normalized(bench: Bench, swept: Swept, references: References) -> PanelSweep:
    reflection = panel.panel_reflection(bench.frequencies_hz, swept.sweeps, references, bench.gate)
    plate = bench.at_frequency(references.metal - references.empty)
    noise_rms = bench.at_frequency(swept.repeats).std(ddof=len(swept.repeats) > 1) / abs(plate)
    volts = bench.volts_of(swept.codes)
    return PanelSweep(volts, bench.frequencies_hz, reflection, min(float(noise_rms), LARGEST_ERROR))


def _finished(
    result: Calibration, stages: Stages, earlier: Calibration | None, inputs: dict[str, Any]
) -> Calibration:
    bench, budget, frequency_hz = stages.bench, stages.budget, result.frequency_hz
    assert result.references is not None
    notes = panel.gate_doubts(bench.frequencies_hz, result.references, bench.gate)
    notes += panel.curve_doubts(result.typical, frequency_hz)
    if earlier is not None:
        notes += panel.reference_doubts(earlier.panel, result.panel, frequency_hz)
    if inputs["per_element"] and budget.multiplex.lines > 1 and not budget.blocks:
        notes.append(
            "The readings allowed are too few to tell the elements apart, so all take the whole "
            "panel's curve. Raise --readings-per-element."
        )
    notes += result.notes
    for note in notes:
        warn(note)
    stages.progress(budget.total, budget.total)
    return replace(
        result,
        dac_error=bench.dac_error,
        board_serial=bench.board.serial,
        simulated=bench.board.simulated,
        readings=stages.readings.count,
        notes=tuple(notes),
        inputs=inputs,
    )

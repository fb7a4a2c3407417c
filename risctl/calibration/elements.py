"""Each element's reflection, from the shape of its curve and the panel sweep.

Switching shows neither an element's constant part, which looks like leakage, nor its scale,
which looks like coupling. Three things settle them:

- Elements differ in their diodes. So all reflect alike at the open point, where no current flows
  in the diode: the point of least loss on the curve's circle.
- A diode's loss does not go with its capacitance, over the panel.
- Together they make up the panel sweep, whose scale comes from the metal plate.
"""

from dataclasses import dataclass, replace

import numpy as np

from risctl.arrays import Bools, Complexes, Floats, Ints
from risctl.calibration.curves import interpolate
from risctl.calibration.result import Elements
from risctl.calibration.shapes import Shapes, fit_shapes
from risctl.surface.hardware import Hardware

# How far a line's changes must stand above the noise, in standard deviations of their power.
_RESPONSE_THRESHOLD = 6.0
_CLEAR_MARGIN = 2.5
_FAINTEST_SHARE = 0.02
_MOST_NAMED = 12
_LEAST_NOISE = 1e-7
_LIKELY_STRETCH = 0.2
_CENTRE_ERROR = 0.01
_INTERPOLATION_ERROR = 0.005


@dataclass(frozen=True, eq=False)
class Switching:
    """`changes` (lines, blocks) of echo between the `pairs` of `levels`, which index the sweep."""

    changes: Complexes
    noise_rms: float
    pairs: Ints
    levels: Ints


@dataclass(frozen=True, eq=False)
class _Model:
    """A line reflects `open_point + scale * stretch * x / (1 + bend * x)`.

    `x` runs on the circle from 0 to 1, so a bend's real part is loss and its imaginary part
    detuning. `weight` is each line's share of the panel sweep.
    """

    shapes: Shapes
    stretch: Floats
    weight: Complexes
    open_point: complex
    scale: complex

    def departures(self, x: Complexes) -> Complexes:
        return self.stretch[:, None] * x / (1 + self.shapes.bend[:, None] * x)

    def panel(self, x: Complexes) -> Complexes:
        return np.asarray(self.open_point + self.scale * (self.weight @ self.departures(x)))


def living_lines(hardware: Hardware) -> Ints:
    """Each element's place among the bias lines that have a living element. -1 if it is dead."""
    line = np.full(hardware.elements, -1)
    channels = hardware.channel_of_element[hardware.alive]
    line[hardware.alive] = np.unique(channels, return_inverse=True)[1]
    return line


def fit_elements(
    hardware: Hardware, volts: Floats, panel: Complexes, panel_noise: float, switching: Switching
) -> Elements | None:
    """None if the lines are lost in the noise.

    `panel` is the whole panel's reflection at `volts`, with a noise of `panel_noise` rms.
    """
    pairs, levels = switching.pairs, switching.levels
    noise = max(switching.noise_rms, _LEAST_NOISE * float(np.abs(switching.changes).max()))
    responds = _responding(switching.changes, noise)
    if not responds.any():
        return None
    changes, line = switching.changes[responds], living_lines(hardware)
    seen = (line >= 0) & responds[line]
    row = (responds.cumsum() - 1)[line[seen]]
    # The plate also covers the elements that do not respond, which are taken to reflect nothing.
    panel = panel / seen.mean()

    shapes = fit_shapes(changes, pairs, noise)
    spare = changes.size - 2 * len(changes) - len(levels)
    misfit = np.sqrt(np.sum(np.abs(changes - shapes.changes(pairs)) ** 2) / max(spare, 1))
    model = _anchored(shapes, np.ones(len(changes)), panel[levels])
    for _ in range(4):
        shapes, open_error_rad = _from_open_point(shapes, model)
        variance = shapes.bend_variance(pairs, max(misfit, noise))
        bend, variance = _shrunk(shapes.bend, variance)
        stretch, stretch_error = _stretch(bend, variance)
        model = _anchored(shapes.with_bend(bend, changes, pairs), stretch, panel[levels])

    own = _line_errors(model, variance, stretch_error, open_error_rad)
    lack_of_fit = max(misfit**2 - noise**2, 0) / 2 / np.abs(model.shapes.size / model.scale) ** 2
    unseen = _unseen_error(model.weight / np.bincount(row), seen, hardware.alive)
    common = np.hypot(_panel_misfit(model, panel[levels], panel_noise) / np.sqrt(2), unseen)
    x = _between_levels(model, volts, panel, panel_noise, levels)
    # Of the scales that the unseen elements leave open, those of an active panel are out.
    excess = float(np.clip(np.abs(model.open_point + model.scale * x).max(), 1, 1 + 3 * unseen))
    model = replace(model, open_point=model.open_point / excess, scale=model.scale / excess)
    typical = model.open_point + model.scale * x

    maps, coupling = np.zeros((hardware.elements, 3), complex), np.zeros(hardware.elements, complex)
    # A silent element may be stuck, and then reflects as much as any other.
    error_rms = np.where(hardware.alive, _rms(typical), 0.0)
    maps[seen] = _maps(model)[row]
    coupling[seen] = (model.weight / np.bincount(row))[row] * seen.mean()
    error_rms[seen] = np.minimum(np.sqrt(own**2 + lack_of_fit + common**2), 2)[row]
    return Elements(typical, maps, coupling, np.minimum(error_rms, 2), hardware.channel_of_element)


def element_doubts(hardware: Hardware, elements: Elements | None) -> list[str]:
    if elements is None:
        return [
            "Single elements do not stand out of the noise, so all take the whole panel's curve. "
            "Raise the source power or --readings-per-element, or narrow the IF bandwidth."
        ]
    silent = np.flatnonzero(hardware.alive & ~elements.responds).tolist()
    if not silent:
        return []
    named = ", ".join(map(str, silent[:_MOST_NAMED])) + ", ..." * (len(silent) > _MOST_NAMED)
    return [
        f"No response to the bias from {len(silent)} of {hardware.elements} elements ({named}): "
        "dead, or stuck at one bias. They are planned as reflecting nothing."
    ]


def _responding(changes: Complexes, noise_rms: float) -> Bools:
    power = np.mean(np.abs(changes) ** 2, axis=1)
    above_noise = noise_rms**2 * (1 + _RESPONSE_THRESHOLD / np.sqrt(changes.shape[1]))
    responds: Bools = power > max(above_noise, _FAINTEST_SHARE**2 * np.median(power))
    # If the typical line barely passes, those that fail are as likely faint as faulty.
    clear = responds.any() and np.median(power[responds]) > _CLEAR_MARGIN * above_noise
    return responds & clear


def _anchored(shapes: Shapes, stretch: Floats, panel: Complexes) -> _Model:
    """The open point and scale with which the lines add up to the panel sweep."""
    coupling = shapes.size / stretch
    weight = coupling / coupling.sum()
    unscaled = _Model(shapes, stretch, weight, 0, 1).panel(shapes.x)
    scale, open_point = np.polyfit(unscaled, panel, 1)
    return _Model(shapes, stretch, weight, open_point, scale)


def _from_open_point(shapes: Shapes, model: _Model) -> tuple[Shapes, float]:
    """`shapes` on the circle from 0 to 1, and the doubt of the open point along that circle."""
    curve = model.open_point + model.scale * shapes.x
    design = np.column_stack([2 * curve.real, 2 * curve.imag, np.ones(len(curve))])
    centre = complex(*np.linalg.lstsq(design, np.abs(curve) ** 2)[0][:2])
    radii, angles = np.abs(curve - centre), np.unwrap(np.angle(curve - centre))
    # No bias reaches the open point, so it lies in the gap between the curve's ends. That is all
    # there is to go by in a cell of so little loss that its circle is centred.
    gap_middle = (angles[0] + angles[-1]) / 2 + np.pi
    gap_variance = max(2 * np.pi - abs(angles[-1] - angles[0]), 0.1) ** 2 / 12
    loss_variance = (_CENTRE_ERROR**2 + radii.var()) / max(abs(centre), 1e-6) ** 2
    trust = gap_variance / (gap_variance + loss_variance)
    angle = gap_middle + trust * np.angle(centre * np.exp(-1j * gap_middle))
    outward = radii.mean() * np.exp(1j * angle)
    origin = (centre + outward - model.open_point) / model.scale
    return shapes.moved(origin, -2 * outward / model.scale), float(np.sqrt(trust * loss_variance))


def _shrunk(bend: Complexes, variance: Floats) -> tuple[Complexes, Floats]:
    """Each bend drawn towards the panel's mean, as far as its noise outweighs their spread."""
    weights, parts, left = 1 / (variance + np.median(variance)), [], np.zeros(len(bend))
    for part in (bend.real, bend.imag):
        mean = np.average(part, weights=weights)
        spread = np.average((part - mean) ** 2 - variance / 2, weights=weights)
        spread = max(spread, np.median(variance) / 8)
        kept = spread / (spread + variance / 2)
        parts.append(mean + kept * (part - mean))
        left += kept * variance / 2
    return parts[0] + 1j * parts[1], left


def _stretch(bend: Complexes, variance: Floats) -> tuple[Floats, Floats]:
    """The widening that goes with detuning and would otherwise pass for loss, and its doubt."""
    weights = 1 / (variance + bend.real.var())
    detuning = bend.imag - np.average(bend.imag, weights=weights)
    slope, precision = 0.0, 1 / _LIKELY_STRETCH**2
    if len(bend) > 3:
        for _ in range(2):
            weights = 1 / (variance + (bend.real - slope * detuning).var())
            precision = weights @ detuning**2 + 1 / _LIKELY_STRETCH**2
            slope = weights @ (detuning * bend.real) / precision
    return np.clip(1 + slope * detuning, 0.5, 2), np.abs(detuning) / np.sqrt(precision)


def _line_errors(
    model: _Model, bend_variance: Floats, stretch_error: Floats, open_error_rad: float
) -> Floats:
    power = np.abs(model.departures(model.shapes.x)) ** 2
    variance = bend_variance * (power**2).mean(axis=1) + stretch_error**2 * power.mean(axis=1)
    variance += (open_error_rad * np.abs(model.shapes.bend)) ** 2 * power.mean(axis=1)
    return np.asarray(abs(model.scale) * np.sqrt(variance))


def _panel_misfit(model: _Model, panel: Complexes, panel_noise: float) -> float:
    return max(_rms(panel - model.panel(model.shapes.x)), panel_noise)


def _unseen_error(weights: Complexes, seen: Bools, alive: Bools) -> float:
    """The plate's echo includes couplings that were not seen, and a stuck element adds its own."""
    maybe_stuck = np.mean(alive & ~seen)
    return float(np.sqrt(np.count_nonzero(~seen) * np.var(weights) + maybe_stuck**2 / 2))


def _between_levels(
    model: _Model, volts: Floats, panel: Complexes, panel_noise: float, levels: Ints
) -> Complexes:
    """`x` at every bias of the panel sweep, which is trusted as far as its noise allows."""
    guess = interpolate(volts[levels], model.shapes.x, volts)
    restraint = (_panel_misfit(model, panel[levels], panel_noise) / _INTERPOLATION_ERROR) ** 2
    x = guess
    for _ in range(4):
        bent = 1 + model.shapes.bend[:, None] * x
        slope = model.scale * ((model.weight * model.stretch) @ bent**-2)
        pull = slope.conj() * (panel - model.panel(x)) - restraint * (x - guess)
        x = x + pull / (np.abs(slope) ** 2 + restraint)
    x[levels] = model.shapes.x
    return x


def _maps(model: _Model) -> Complexes:
    """The model as coefficients on the typical reflection, `open_point + scale * x`."""
    bend, point = model.shapes.bend / model.scale, model.open_point
    below = 1 - bend * point
    coefficients = [model.stretch + bend * point, point * (below - model.stretch), bend]
    return np.asarray(np.column_stack(coefficients) / below[:, None])


def _rms(values: Complexes) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))

"""The bench's drift, from one pattern that is read again and again."""

import numpy as np

from risctl.arrays import Bools, Complexes, Floats, Ints

_READINGS_A_KNOT = 3
_LEAST_NOISE = 1e-24


def drift_gain(echoes: Complexes, repeated: Bools, sitting: Ints) -> Complexes:
    """The factor on each of `echoes`, relative to the first.

    `repeated` marks the readings of the one pattern, and every sitting has some. The bench may
    jump between two sittings, as when a run is resumed the next day, and is smooth within one.
    """
    seen = echoes[repeated]
    if not seen.all():
        return np.ones(len(echoes), complex)
    logarithm = np.log(np.abs(seen)) + 1j * np.unwrap(np.angle(seen))
    smooth = np.zeros(len(echoes), complex)
    for each in np.unique(sitting):
        here = sitting == each
        times, values = np.flatnonzero(here & repeated), logarithm[here[repeated]]
        for part, unit in ((values.real, 1), (values.imag, 1j)):
            smooth[here] += unit * _smooth(times, part, np.flatnonzero(here))
    return np.exp(smooth - smooth[0])


def _smooth(times: Ints, values: Floats, wanted: Ints) -> Floats:
    """The broken line with as many knots as the values bear out, by Schwarz's criterion."""
    best, lowest, count = np.full(len(wanted), values.mean()), np.inf, 1
    while count <= 1 + (len(times) - 1) // _READINGS_A_KNOT:
        knots = np.linspace(times[0], times[-1], count)
        basis = np.column_stack([np.interp(times, knots, unit) for unit in np.eye(count)])
        heights = np.linalg.lstsq(basis, values)[0]
        noise = np.mean((values - basis @ heights) ** 2) + _LEAST_NOISE
        score = len(times) * np.log(noise) + count * np.log(len(times))
        if score < lowest:
            best, lowest = np.interp(wanted, knots, heights), score
        count += (count + 1) // 2
    return best

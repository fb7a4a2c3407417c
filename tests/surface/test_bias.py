"""Volts to DAC codes, inside the limits."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from risctl import Hardware, InputError
from risctl.surface.bias import DacError, DacTransfer

DEFAULT = DacTransfer(Hardware())


@st.composite
def hardwares(draw):
    span = draw(st.sampled_from([2.5, 3.3, 5, 10, 12]))
    low, high = sorted(round(span * draw(st.floats(0, 1)), 3) for _ in range(2))
    bits = draw(st.integers(4, 16))
    assume(high - low > 3 * span / 2**bits)
    bias, dac = {"min_volts": low, "max_volts": high}, {"bits": bits, "full_scale_volts": span}
    return Hardware.parse({"bias": bias, "dac": dac})


def test_the_default_limits_are_codes_787_to_57868():
    # Plain rounding gives 786, which is 0.1199 V.
    assert DEFAULT.codes_for(np.array([0.12, 5.0, 8.83])).tolist() == [787, 32768, 57868]


@given(hardwares(), st.floats(0, 1))
def test_a_bias_gets_the_nearest_of_all_codes_inside_the_limits(hardware, fraction):
    bias, step = hardware.bias, hardware.dac.step_volts
    volts = min(bias.min_volts + fraction * (bias.max_volts - bias.min_volts), bias.max_volts)
    every = np.arange(1 << hardware.dac.bits) * step
    allowed = every[(every >= bias.min_volts) & (every <= bias.max_volts)]
    (code,) = DacTransfer(hardware).codes_for(np.array([volts]))
    assert code * step in allowed
    assert abs(code * step - volts) <= np.abs(allowed - volts).min() + 1e-12


@given(hardwares())
def test_the_code_limits_hold_in_exact_arithmetic(hardware):
    step = Fraction(str(hardware.dac.full_scale_volts)) / 2**hardware.dac.bits
    assert hardware.lowest_code * step >= Fraction(str(hardware.bias.min_volts))
    assert hardware.highest_code * step <= Fraction(str(hardware.bias.max_volts))
    assert hardware.lowest_code <= hardware.safe_code <= hardware.highest_code
    assert hardware.highest_code < 2**hardware.dac.bits


@given(st.floats(0.95, 1.05), st.floats(-0.1, 0.1), st.floats(0.12, 8.83))
def test_a_corrected_code_is_inside_the_limits_as_counted_and_as_measured(gain, offset, volts):
    transfer = DacTransfer(Hardware(), DacError(np.array([gain]), np.array([offset])))
    (code,) = transfer.codes_for(np.array([volts]))
    measured = code * 10 / 65536 * gain + offset
    assert 787 <= code <= 57868
    assert 0.12 - 1e-12 <= measured <= 8.83 + 1e-12
    if 787 < code < 57868:
        assert measured == pytest.approx(volts, abs=1.05 * 10 / 65536)


@pytest.mark.parametrize(
    ("volts", "words"),
    [
        (9.4, "Element 1: 9.4 V is above this board's limit of 8.83 V"),
        (8.830001, "8.830001 V is above"),
        (-1, "-1 V is below this board's limit of 0.12 V"),
        (np.nan, "not a number"),
        (np.inf, "above"),
    ],
)
def test_a_bias_outside_the_limits_is_refused_not_clipped(volts, words):
    with pytest.raises(InputError, match=words):
        DEFAULT.codes_for(np.array([1, volts]))


@pytest.mark.parametrize(
    ("code", "words"),
    [(786, "below"), (57869, "above"), (65536 + 1000, "above"), (1000.5, "not a whole number")],
)
def test_a_bad_code_is_refused(code, words):
    with pytest.raises(InputError, match=words):
        DEFAULT.require_codes(np.array([code], float))

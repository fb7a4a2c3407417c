"""The hidden truth of a simulated panel: what it really does with a DAC code or a switch."""

import numpy as np

from risctl.arrays import Complexes, Floats, Ints
from risctl.errors import InputError
from risctl.simulation.setup import SimulationSetup
from risctl.surface.bias import DacError, DacTransfer
from risctl.surface.cell import Cell
from risctl.surface.hardware import Hardware
from risctl.surface.response import Response
from risctl.surface.states import StateTable

CAPACITANCE_SPREAD = 0.03
RESISTANCE_SPREAD = 0.10
DAC_ERROR_OF_SPAN = 0.001
# Assumed: nobody has published how a one-bit panel's elements differ.
SWITCH_SPREAD_DB = 0.5
SWITCH_SPREAD_DEG = 10.0

_CURVE_POINTS = 2048

# The SMV1231's typical C-V table (Skyworks data sheet 200058, table 4).
_TABLE_VOLTS = np.concatenate([np.arange(0, 8, 0.5), np.arange(8.0, 16)])
_TABLE_PF = np.array([
    2.35, 1.87, 1.58, 1.40, 1.22, 1.09, 0.970, 0.882, 0.794, 0.732, 0.683, 0.648,
    0.613, 0.590, 0.567, 0.551, 0.534, 0.512, 0.497, 0.492, 0.487, 0.480, 0.472, 0.466,
])  # fmt: skip


class SimulatedPanel:
    """Spreads are the standard deviations of Gaussian draws, fixed by the seed."""

    def __init__(self, hardware: Hardware, setup: SimulationSetup) -> None:
        self.hardware = hardware
        self.setup = setup
        elements = hardware.elements
        if setup.dead + setup.stuck > elements:
            raise InputError(f"The panel has only {elements} elements. Ask for fewer faulty ones.")
        random = np.random.default_rng([setup.seed, 0xB0A2D])
        self._capacitance_scale = 1 + CAPACITANCE_SPREAD * random.standard_normal(elements)
        self._resistance_scale = 1 + RESISTANCE_SPREAD * random.standard_normal(elements)
        gain, offset = DAC_ERROR_OF_SPAN * random.standard_normal((2, hardware.channels))
        channel = hardware.channel_of_element
        self.dac_error = DacError(
            1 + gain[channel], offset[channel] * hardware.dac.full_scale_volts
        )
        faulty = random.permutation(elements)
        self.dead = np.isin(np.arange(elements), faulty[: setup.dead]) | ~hardware.alive
        self.stuck = np.isin(np.arange(elements), faulty[setup.dead : setup.dead + setup.stuck])
        self._stuck_volts = random.uniform(
            hardware.bias.min_volts, hardware.bias.max_volts, elements
        )
        self._switched = self._draw_switches(random) if hardware.one_bit else None
        # Between its rows the table follows the formula's curvature. Another diode's formula
        # gets the same relative departures.
        self._table_over_formula = _TABLE_PF / Cell().capacitance_pf(_TABLE_VOLTS)

    @property
    def serial(self) -> int:
        return (0x51000000 + self.setup.seed) & 0xFFFFFFFF

    def bias_volts(self, channel_codes: Ints) -> Floats:
        """The real voltage on each element's bias line, once settled."""
        return self._real_volts(channel_codes[self.hardware.channel_of_element])

    def reflection(self, bias_volts: Floats, frequencies_hz: Floats | None = None) -> Complexes:
        """What each element reflects at a real bias. The last axis runs over the elements.

        Given F frequencies in place of the hardware's, the result is (F, M).
        """
        volts = np.where(self.stuck, self._stuck_volts, bias_volts)
        cell = self.hardware.cell
        capacitance_pf = cell.capacitance_pf(volts) * self._capacitance_scale
        capacitance_pf *= np.interp(volts, _TABLE_VOLTS, self._table_over_formula)
        hertz = self.hardware.frequency_hz if frequencies_hz is None else frequencies_hz[:, None]
        living = cell.reflection(capacitance_pf, hertz, self._resistance_scale)
        return np.where(self.dead, 0, living)

    def reflection_of(self, channel_codes: Ints) -> Complexes:
        """What each element reflects once the board's channels have settled at these codes."""
        if self._switched is None:
            return self.reflection(self.bias_volts(channel_codes))
        on = channel_codes[self.hardware.channel_of_element] == 1
        return np.where(on, self._switched[:, 1], self._switched[:, 0])

    def reflection_in_states(self, table: StateTable) -> Complexes:
        """What each element really reflects in each of the table's states, shape (M, S)."""
        if self._switched is not None:
            return self._switched.copy()
        codes = DacTransfer(self.hardware, table.dac_error).codes_for(table.volts)
        return self.reflection(self._real_volts(codes.T)).T

    def true_response(self) -> Response:
        """What a perfect calibration would find."""
        bias = self.hardware.bias
        volts = np.linspace(bias.min_volts, bias.max_volts, _CURVE_POINTS)
        curves = self.reflection(volts[:, None]).T
        return Response(volts, curves, f"truth-{self.serial}", self.dac_error, self.serial)

    def _real_volts(self, element_codes: Ints) -> Floats:
        nominal = element_codes * self.hardware.dac.step_volts
        return np.maximum(nominal * self.dac_error.gain + self.dac_error.offset_volts, 0)

    def _draw_switches(self, random: np.random.Generator) -> Complexes:
        """What each element reflects when told to be off and on, shape (M, 2)."""
        elements = self.hardware.elements
        level, phase = random.standard_normal((2, elements, 2))
        error = 10 ** (SWITCH_SPREAD_DB * level / 20)
        error = error * np.exp(1j * np.radians(SWITCH_SPREAD_DEG * phase))
        states = self.hardware.switch.reflections * error
        stuck_at = np.take_along_axis(states, random.integers(2, size=(elements, 1)), axis=1)
        return np.where(self.stuck[:, None], stuck_at, states) * ~self.dead[:, None]

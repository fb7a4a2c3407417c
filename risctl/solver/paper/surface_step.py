"""Section IV-C: the reflections in F1 for given powers.

Let a = sqrt(p) (theta^H omega + h) be a stream's wanted amplitude and b its partner's
interfering one, and let a0, A and gamma be the values at the present point. The Lagrangian dual
transform sets eta = gamma, and the quadratic transforms set

    y = sqrt(1 + eta) a0 / (|a0|² + A)        x = a0 / A

    R_b = sum 2 sqrt(1 + eta) Re(y* a) - |y|² (|a|² + |b|² + 1)
    f   = 2 Re(x* a) - |x|² (|b|² + 1)  >=  gamma_min

The paper expands these into M x M matrices B_1, B_2 and B_3, whose rank is only that of a and b.
Here they stay factored, in the variables s = y* (a - a0) and w = |y| b. Completing the square,

    R_b = C - sum |s - 1 / sqrt(1 + eta)|² + |w|²
    f / (1 + eta) = (2 gamma - |x|²) / (1 + eta) + 2 Re(s) / sqrt(1 + eta) - |w|²

This is the same QCQP, with every term of order 1 where the paper's are of the order of the SINR.
"""

import cvxpy as cp
import numpy as np

from risctl.arrays import Complexes, Floats
from risctl.solver.paper.convex import solve_checked
from risctl.solver.paper.model import Forms, Point, Streams


class _ScaledForms:
    """Variables held to `factor * (cascaded @ reflection) + offset`, as rows (real, imaginary)."""

    def __init__(self, forms: Forms, reflection: cp.Variable) -> None:
        self._direct = forms.direct
        shape = (2, len(forms.direct))
        self._factor, self._offset = cp.Parameter(shape), cp.Parameter(shape)
        self.value = cp.Variable(shape)
        (real, imag), factor = (forms.cascaded.real, forms.cascaded.imag), self._factor
        x = real @ reflection[0] - imag @ reflection[1]
        y = imag @ reflection[0] + real @ reflection[1]
        turned = [
            cp.multiply(factor[0], x) - cp.multiply(factor[1], y),
            cp.multiply(factor[1], x) + cp.multiply(factor[0], y),
        ]
        self.definition = self.value == cp.vstack(turned) + self._offset

    def set(self, factor: Complexes | Floats, less: Complexes | float = 0.0) -> None:
        """Make the variables `factor * (theta^H omega + h - less)`."""
        offset = factor * (self._direct - less)
        self._factor.value = np.array([factor.real, factor.imag])
        self._offset.value = np.array([offset.real, offset.imag])


class SurfaceStep:
    """(P1.2.Q). Compiled once; each call only sets its parameters."""

    def __init__(self, streams: Streams) -> None:
        self._streams = streams
        self._reflection = cp.Variable((2, streams.wanted.cascaded.shape[1]))
        self._s = _ScaledForms(streams.wanted, self._reflection)
        self._w = _ScaledForms(streams.unwanted, self._reflection)
        self._inverse_root, self._constant, self._target = (
            cp.Parameter(streams.count) for _ in range(3)
        )
        self._growth, self._most_growth = cp.Variable(), cp.Parameter()
        s, w = self._s.value, self._w.value

        surface = [
            cp.SOC(np.ones(self._reflection.shape[1]), self._reflection, axis=0),
            self._s.definition,
            self._w.definition,
        ]
        needy = np.flatnonzero(streams.min_sinr)
        f = self._constant + 2 * cp.multiply(self._inverse_root, s[0]) - cp.sum(w**2, axis=0)
        loss = cp.sum_squares(s) - 2 * self._inverse_root @ s[0] + cp.sum_squares(w)
        qos, raised = [], [self._growth <= self._most_growth]
        if len(needy):
            qos.append(f[needy] >= self._target[needy])
            raised.append(f[needy] >= self._growth * self._target[needy])
        self._fastest = cp.Problem(cp.Minimize(loss), surface + qos)
        self._safest = cp.Problem(cp.Maximize(self._growth), surface + raised)

    def __call__(self, point: Point) -> Complexes:
        """The reflections that maximize R_b subject to every f >= gamma_min."""
        return self._solve(self._fastest, point, self._streams.targets(point))

    def towards_feasible(self, point: Point) -> Complexes:
        """The reflections that most raise the least f / gamma_min, up to 2. Not in the paper."""
        margin = self._streams.margins(point).min()
        self._most_growth.value = min(2 / margin, 1e3)
        return self._solve(self._safest, point, margin * self._streams.min_sinr)

    def _solve(self, problem: cp.Problem, point: Point, target: Floats) -> Complexes:
        streams, own = self._streams, point.powers
        other = own[streams.partner]
        present = streams.wanted.at(point.reflection)
        a0 = np.sqrt(own) * present
        big_a = other * streams.gains(point.reflection)[1] + 1
        eta = gamma = streams.sinr(point)
        y = np.sqrt(1 + eta) * a0 / (np.abs(a0) ** 2 + big_a)
        x = a0 / big_a

        self._s.set(y.conj() * np.sqrt(own), less=present)
        self._w.set(np.abs(y) * np.sqrt(other))
        noise = 1 + other * streams.error_gain
        self._inverse_root.value = 1 / np.sqrt(1 + eta)
        self._constant.value = (2 * gamma - np.abs(x) ** 2 * noise) / (1 + eta)
        self._target.value = target / (1 + eta)
        solve_checked(problem)

        reflection = self._reflection.value[0] + 1j * self._reflection.value[1]
        return reflection / np.maximum(np.abs(reflection), 1)

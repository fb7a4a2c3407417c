"""Branch and bound over every pattern of a small surface."""

import numpy as np

from risctl.arrays import Complexes, Floats, Ints
from risctl.solver.allocation import Rules, allocate_gains
from risctl.solver.compiled import kernel


@kernel
def branch(
    centre: Complexes,
    moves: Complexes,
    reach: Floats,
    floor: Floats,
    rules: Rules,
    to_beat: tuple[float, int, float],
    best_states: Ints,
    path: Ints,
    nodes: int,
) -> tuple[float, int, float]:
    """Visit up to `nodes` more nodes, and return the best `Score` so far.

    Path gains are `centre + sum(moves[m, states[m]])`, and the elements after m can move them
    by at most `reach[m]`. A score only rises with a wanted gain and falls with interference, so
    scoring the most hopeful gains bounds a whole subtree. `path` holds the place in the tree,
    as the states being tried and then -1s. It begins as (0, -1, ...) and ends with path[0] = S.
    """
    elements, states, paths = moves.shape
    wanted = rules.allowed.shape[0] + rules.allowed.shape[1]
    partial, gains = np.zeros((elements + 1, paths), np.complex128), np.zeros(paths)
    depth = 0
    for p in range(paths):
        partial[0, p] = centre[p]
    while depth + 1 < elements and path[depth + 1] >= 0:
        for p in range(paths):
            partial[depth + 1, p] = partial[depth, p] + moves[depth, path[depth], p]
        depth += 1
    while nodes > 0 and path[0] < states:
        nodes -= 1
        for p in range(paths):
            z = partial[depth + 1, p] = partial[depth, p] + moves[depth, path[depth], p]
            size = np.sqrt(z.real**2 + z.imag**2)
            size = size + reach[depth, p] if p < wanted else max(size - reach[depth, p], 0.0)
            gains[p] = size * size + floor[p]
        score = allocate_gains(gains, rules)[0]
        if score > to_beat:
            if depth + 1 < elements:
                depth += 1
                path[depth] = 0
                continue
            to_beat = score
            for m in range(elements):
                best_states[m] = path[m]
        path[depth] += 1
        while depth and path[depth] == states:
            path[depth] = -1
            depth -= 1
            path[depth] += 1
    return to_beat

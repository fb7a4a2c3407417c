"""The exact optimum for one path: the strongest `|direct + cascaded @ reflection|`."""

import numpy as np

from risctl.arrays import Complexes, Ints


def strongest_phases(direct: complex, cascaded: Complexes) -> Complexes:
    """Unit reflections that line every element up with the direct path."""
    return np.exp(1j * (np.angle(direct) - np.angle(cascaded)))


def strongest_states(direct: complex, cascaded: Complexes, table: Complexes) -> Ints:
    """The best states of `table`, shape (M or 1, S), in O(MS log MS).

    The farthest reachable gain is a corner of the Minkowski sum of the elements' polygons, and
    walking all their edges in order of angle visits every such corner.
    """
    elements = len(cascaded)
    hulls = [_hull(row) for row in table] * (elements // len(table))
    owner = np.repeat(np.arange(elements), [len(hull) for hull in hulls])
    tail = np.concatenate(hulls)
    head = np.concatenate([hull[1:] + hull[:1] for hull in hulls])
    rows = np.broadcast_to(table, (elements, table.shape[1]))
    # An element with no channel has edges of no length, whose angles would not be in order.
    turn = np.where(cascaded == 0, 1, cascaded)
    sides = rows[owner, head] - rows[owner, tail]
    order = np.argsort(np.angle(turn[owner] * sides), kind="stable")
    owner, tail, head, sides = owner[order], tail[order], head[order], sides[order]

    states: Ints = tail[np.unique(owner, return_index=True)[1]]
    start = direct + cascaded @ rows[np.arange(elements), states]
    last = int(np.abs(start + np.cumsum(cascaded[owner] * sides)).argmax())
    moved, latest = np.unique(owner[last::-1], return_index=True)
    states[moved] = head[last::-1][latest]
    return states


def _hull(points: Complexes) -> list[int]:
    """Indices of the convex hull's corners, anticlockwise: Andrew's monotone chain."""
    at = points.tolist()
    order = np.unique(points, return_index=True)[1].tolist()
    flat = 1e-12 * float(np.abs(points).max()) ** 2
    corners: list[int] = []
    for sweep in (order, order[::-1]):
        chain: list[int] = []
        for i in sweep:
            while len(chain) > 1 and (
                ((at[chain[-1]] - at[chain[-2]]).conjugate() * (at[i] - at[chain[-1]])).imag <= flat
            ):
                chain.pop()
            chain.append(i)
        corners += chain[:-1]
    return corners or order

"""A panel as the things that can be set apart: its bias lines that have a living element."""

import numpy as np

from risctl.arrays import Complexes, Ints
from risctl.errors import InputError
from risctl.surface.hardware import Hardware


class Switches:
    """L switches of S states. A `setting` is a state a switch, and `states` a state an element.

    `reflection` (L, S) is the mean over each switch's elements, from a table of (M or 1, S).
    """

    def __init__(self, hardware: Hardware, table: Complexes) -> None:
        self.hardware = hardware
        self._alive = hardware.alive
        if not self._alive.any():
            raise InputError("The hardware file marks every element dead. Correct wiring.dead.")
        channel = hardware.channel_of_element
        self._channels, self._owner, self._sizes = np.unique(
            channel[self._alive], return_inverse=True, return_counts=True
        )
        self.count, self.choices = len(self._channels), table.shape[1]
        self.table = np.broadcast_to(table, (hardware.elements, table.shape[1]))
        self.reflection = self.gather(self.table) / self._sizes[:, None]

    def states(self, setting: Ints) -> Ints:
        """Each element's state. A line of dead elements stays in state 0."""
        by_channel = np.zeros(self.hardware.channels, np.int64)
        by_channel[self._channels] = setting
        return by_channel[self.hardware.channel_of_element]

    def setting(self, states: Ints) -> Ints:
        setting = np.empty(self.count, np.int64)
        setting[self._owner] = states[self._alive]
        return setting

    def gather(self, values: Complexes) -> Complexes:
        """One row an element to one row a switch: the sum over its living elements."""
        sums = np.zeros((self.count, *values.shape[1:]), complex)
        np.add.at(sums, self._owner, values[self._alive])
        return sums

    def share(self, sums: Complexes) -> Complexes:
        """One row a switch to one row an element: equal shares, and none for the dead."""
        values = np.zeros((self.hardware.elements, sums.shape[1]), complex)
        values[self._alive] = (sums / self._sizes[:, None])[self._owner]
        return values

    def rows_and_columns(self) -> list[Ints]:
        """The switches that each column of the panel, and then each row, touches."""
        row, column = np.divmod(np.flatnonzero(self._alive), self.hardware.panel.columns)
        groups = [self._owner[index == i] for index in (column, row) for i in np.unique(index)]
        return [np.unique(group) for group in groups]

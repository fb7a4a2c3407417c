"""The reading half of tracking: when to probe, and what the channels are."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from risctl.arrays import Complexes, Ints
from risctl.control import run
from risctl.control.follower import Follower
from risctl.control.network import Network, states_of
from risctl.errors import InputError
from risctl.network.channels import Channels
from risctl.planning.plan import Plan

_ERROR_MEMORY = 8
# The channel has moved once the held pattern's gain has left this many times its noise, and
# this share of itself and of what the panel scatters.
_MOVED_NOISES, _MOVED_SHARE = 5.0, 0.02


class Watcher:
    """Turns a reader into channels, which are exact for the held pattern."""

    def __init__(
        self,
        network: Network,
        read: Callable[[], ArrayLike | Channels],
        probes: int,
        seed: int,
        clock: Callable[[], float],
    ) -> None:
        self._network, self._switches, self._reader = network, network.panel.switches, read
        self._probes, self._seed, self._clock = probes, seed, clock
        self._follower: Follower | None = None
        self._last: tuple[Plan | None, float] = None, 0.0
        self._offset, self._movement = np.zeros((2, network.paths), complex)
        self._error_power, self._owed = np.zeros(network.paths), 0
        self._gains = self._offset
        self.readings, self.probing_s = 0, 0.0

    def look(self, held: Plan | None) -> tuple[Channels, Channels]:
        """The channels now, and those expected in the middle of the coming step."""
        began_s, self.probing_s = self._clock(), 0.0
        if self._follower is None or held is None:
            first = self._read()
            if isinstance(first, Channels):
                return self._own(first), first
            run.checked_gains(first, self._network.paths)
            self._follower = Follower(
                self._switches.reflection, self._probe, self._clock, self._seed
            )
            self._owed, self._error_power = self._follower.period, self._follower.noise_rms**2
            self._last = None, self._clock()
            self.probing_s = self._last[1] - began_s
            return (self._channels(self._follower, self._last[1]),) * 2
        if self._owed > 0:
            self._follower.refresh(self._probes)
            self._owed -= self._probes
            self._network.panel.show(states_of(held))
            self.probing_s = self._clock() - began_s
        gains, time_s = run.checked_gains(self._read(), self._network.paths), self._clock()
        self._anchor(self._follower, held, gains, time_s)
        ahead_s, self._last = (time_s - self._last[1]) / 2, (held, time_s)
        now, coming = (self._channels(self._follower, time_s + lead_s) for lead_s in (0, ahead_s))
        return now, coming

    def _anchor(self, follower: Follower, held: Plan, gains: Complexes, time_s: float) -> None:
        """Learn from the held pattern's reading, and probe on only if the channel has moved."""
        model = self._channels(follower, time_s)
        miss = gains - model.gains(held.reflection)
        self._offset = self._offset + miss
        if held is self._last[0]:
            self._movement = self._movement + gains - self._gains
        else:
            self._error_power += (np.abs(miss) ** 2 - self._error_power) / _ERROR_MEMORY
            self._movement = self._movement + miss
        self._gains = gains
        size = np.maximum(np.linalg.norm(model.cascaded, axis=1), np.abs(gains))
        limit = np.maximum(_MOVED_NOISES * follower.noise_rms, _MOVED_SHARE * size)
        if (np.abs(self._movement) > limit).any():
            self._owed, self._movement = follower.period, 0 * gains

    def _channels(self, follower: Follower, time_s: float) -> Channels:
        direct, cascaded = follower.at(time_s)
        by_element = self._switches.share(cascaded.T).T
        error = np.sqrt(self._error_power)
        return Channels(*self._network.size, direct + self._offset, by_element, error)

    def _own(self, channels: Channels) -> Channels:
        if channels.elements != (elements := self._switches.hardware.elements):
            raise InputError(
                f"The reader returned channels of {channels.elements} elements, but the panel has "
                f"{elements}. Connect with that panel's hardware."
            )
        return channels

    def _probe(self, setting: Ints) -> Complexes:
        self._network.panel.show(self._switches.states(setting))
        return run.checked_gains(self._read(), self._network.paths)

    def _read(self) -> ArrayLike | Channels:
        self.readings += 1
        return self._reader()

"""What every SCPI instrument shares: the error queue, saved settings and getting back in step."""

import re
import time
from collections.abc import Callable
from contextlib import suppress
from typing import ClassVar

from risctl.drivers.instruments.base import Identity, Instrument
from risctl.drivers.instruments.replies import Fault, Silence, number
from risctl.drivers.instruments.visa import VisaLink
from risctl.errors import DeviceError, warn

_LONGEST_QUEUE = 200
_MOST_STALE_LINES = 16
# An instrument that lacks a query says nothing. After this long, its error queue is asked.
_PROBE_S = 0.2
_LONGEST_POLL_S = 0.02

_ERROR = re.compile(r"([-+]?\d+)\s*,\s*([\"'A-Za-z].*)")
_ONE_SETTING = re.compile(r"[ -:<-~]+")


class ScpiInstrument(Instrument):
    """A dialect gives its `dialect` name and `models`, a pattern for `maker,model`."""

    dialect: ClassVar[str]
    models: ClassVar[str]

    def __init__(self, link: VisaLink, identity: Identity) -> None:
        super().__init__(link.resource, identity)
        self._link = link
        # For each setting, the command that brings it back: empty if none is needed, and None
        # if the setting could not be read.
        self._undo: dict[str, str | None] = {}
        self._unknown: set[str] = set()
        # Errors and replies of an earlier program may be waiting.
        self._in_step = False

    @classmethod
    def recognizes(cls, identity: Identity) -> bool:
        return bool(re.match(cls.models, f"{identity.maker},{identity.model}", re.IGNORECASE))

    def _ask(self, *messages: str, busy_s: float = 0.0) -> str:
        """Send commands and a last query, whose answer may take `busy_s` longer than usual."""
        return self._link.ask(messages, self._link.timeout_s + busy_s)

    def _ask_if_known(self, query: str) -> str | None:
        """None if this model rejects the query."""
        if query in self._unknown:
            return None
        with suppress(Silence):
            return self._link.ask([query], min(_PROBE_S, self._link.timeout_s))
        self._skip_stale_replies()
        # -400 to -499 are about the silence itself, so the query was known and merely slow.
        if all(error.startswith("-4") for error in self._errors()):
            return self._ask(query)
        self._unknown.add(query)
        return None

    def _command(self, command: str) -> None:
        if errors := self._errors(command):
            raise DeviceError(
                f"The {self} refused `{command}`: {'; '.join(errors[:3])}. Ask for what this "
                "model can do."
            )

    def _finish(self, *commands: str, busy_s: float) -> None:
        """Send commands, and wait until the instrument has carried them out."""
        if number(self._ask(*commands, "*OPC?", busy_s=busy_s)) != 1:
            raise Fault("did not answer *OPC? with 1")

    def _poll(self, *messages: str, until: Callable[[str], bool], busy_s: float) -> None:
        """Send commands and a query, and repeat the query until its answer will do."""
        allowed_s, pause_s = self._link.timeout_s + busy_s, _LONGEST_POLL_S / 64
        deadline, reply = time.monotonic() + allowed_s, self._ask(*messages)
        while not until(reply):
            if time.monotonic() > deadline:
                raise Fault(f"did not finish measuring in {allowed_s:.3g} s")
            time.sleep(pause_s)
            pause_s, reply = min(2 * pause_s, _LONGEST_POLL_S), self._ask(messages[-1])

    def _require_no_errors(self) -> None:
        """Ends each reading. Its reply looks like no data, so it also shows the link in step."""
        if errors := self._errors():
            raise Fault(f"reports {'; '.join(errors[:3])}")

    def _errors(self, *commands: str) -> list[str]:
        """Send commands, and empty the error queue."""
        errors: list[str] = []
        while len(errors) < _LONGEST_QUEUE:
            reply = self._ask(*(() if errors else commands), "SYST:ERR?")
            if (match := _ERROR.fullmatch(reply)) is None:
                raise Fault(f"answered SYST:ERR? with {reply[:60]!r}")
            if int(match[1]) == 0:
                return errors
            errors.append(f"{int(match[1])} {match[2][:120]!r}".replace('"', ""))
        raise Fault(f"reports errors without end, such as {errors[0]}")

    def _remember(self, *headers: str) -> None:
        """Save settings before they change. They are restored in the opposite order."""
        for header in headers:
            if header not in self._undo:
                value = self._ask_if_known(f"{header}?") or ""
                self._undo[header] = f"{header} {value}" if _ONE_SETTING.fullmatch(value) else None

    def _change(self, header: str, value: str | float) -> None:
        self._remember(header)
        self._command(f"{header} {value if isinstance(value, str) else format(value, '.15g')}")

    def _change_if_known(self, header: str, value: str | float) -> bool:
        """As `_change`, for a setting that some models lack."""
        self._remember(header)
        if self._undo[header] is None:
            del self._undo[header]
            return False
        self._change(header, value)
        return True

    def _require(self, header: str, wanted: float, tolerance: float, name: str) -> None:
        """Read a setting back, since instruments clamp and round without a word."""
        reply = self._ask_if_known(f"{header}?")
        if reply is not None and abs(number(reply) - wanted) > tolerance:
            raise DeviceError(
                f"The {self} set {name} to {number(reply):.10g} in place of {wanted:.10g}. Ask "
                "for what this model can do."
            )

    def _has_changed(self) -> bool:
        return bool(self._undo)

    def _restore(self) -> None:
        lost = [
            header
            for header, command in reversed(self._undo.items())
            if command is None or (command and self._errors(command))
        ]
        if lost:
            warn(f"The {self} could not be given back its {', '.join(lost)}. Check it by hand.")

    def _resynchronize(self) -> None:
        self._link.clear()
        try:
            self._skip_stale_replies()
        except Fault:
            self._link.close()
            self._skip_stale_replies()
        self._errors()

    def _skip_stale_replies(self) -> None:
        """Replies come in order, so all that precedes the identity is stale."""
        name = f"{self.identity.maker},{self.identity.model}".replace(" ", "").rstrip(",")
        line = self._ask("*IDN?")
        for _ in range(_MOST_STALE_LINES):
            # A reply that was cut off has the identity joined to its end.
            if name in line.replace(" ", ""):
                return
            line = self._link.read("*IDN?")
        raise Fault("keeps sending what nobody asked for")

    def _disconnect(self) -> None:
        self._link.close()

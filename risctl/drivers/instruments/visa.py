"""Lines of text to and from a VISA resource, with PyVISA's many failures turned into `Fault`."""

import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from risctl.drivers.instruments.replies import Fault, Silence
from risctl.drivers.port import Trace
from risctl.errors import DeviceError, InputError

_LONGEST_REPLY_BYTES = 16 << 20
_FIRST_PIECE_BYTES = 64
_SLOWEST_SOCKET_BYTES_PER_S = 100e3


class VisaLink:
    """`timeout_s` is the time allowed for a reply that needs no measurement."""

    def __init__(self, resource: str, timeout_s: float, trace: Trace | None = None) -> None:
        import pyvisa

        self.resource = resource
        self.timeout_s = timeout_s
        self._trace = trace or (lambda direction, data: None)
        self._is_socket = _is_socket(resource)
        self._session: Any = None
        self._session_timeout_s: float | None = None
        try:
            # A socket needs no vendor's library, and looking for one is slow.
            library = "@py" if self._is_socket and "PYVISA_LIBRARY" not in os.environ else ""
            # PyVISA shares this object with the rest of the program, so it is never closed here.
            self._manager = pyvisa.ResourceManager(library)
        except (OSError, ValueError, pyvisa.Error) as error:
            raise DeviceError(f"Cannot load VISA: {error}. Check PYVISA_LIBRARY.") from error

    def ask(self, messages: Sequence[str], timeout_s: float | None = None) -> str:
        """Send commands and a last query, and return the next line."""
        with self._faults():
            self._allow(self.timeout_s)
            # In one packet, since Nagle's algorithm holds a second one back for 40 ms and
            # PyVISA-py cannot switch it off. Other buses carry one message at a time.
            for message in ["\n".join(messages)] if self._is_socket else messages:
                data = f"{message}\n".encode("ascii")
                self._trace(">", data)
                self._session.write_raw(data)
        return self.read(";".join(messages), timeout_s)

    def read(self, query: str, timeout_s: float | None = None) -> str:
        import pyvisa

        timeout_s = timeout_s or self.timeout_s
        with self._faults():
            self._allow(timeout_s)
            try:
                line = self._socket_line(timeout_s) if self._is_socket else self._up_to_line_end()
            except pyvisa.VisaIOError as error:
                if error.error_code != pyvisa.constants.StatusCode.error_timeout:
                    raise
                raise Silence(f"did not answer `{query}` in {timeout_s:.3g} s") from error
        self._trace("<", line)
        # Other buses mark the end of a message themselves.
        if self._is_socket and not line.endswith(b"\n"):
            raise Fault(f"did not finish its answer to `{query}`")
        return line.decode("latin-1").strip()

    def clear(self) -> None:
        """Abort what the instrument is doing, on a bus that can. A socket cannot."""
        if self._session is not None and not self._is_socket:
            with suppress(Fault), self._faults():
                self._session.clear()

    def close(self) -> None:
        """The next exchange connects again."""
        session, self._session, self._session_timeout_s = self._session, None, None
        if session is not None:
            with suppress(Fault), self._faults():
                session.close()

    def _up_to_line_end(self, most_bytes: int = _LONGEST_REPLY_BYTES) -> bytes:
        return bytes(self._session.read_bytes(most_bytes, break_on_termchar=True))

    def _socket_line(self, timeout_s: float) -> bytes:
        """In growing pieces, since PyVISA-py never times out while bytes keep coming."""
        deadline, line = time.monotonic() + timeout_s, self._up_to_line_end(_FIRST_PIECE_BYTES)
        while (
            not line.endswith(b"\n")
            and len(line) < _LONGEST_REPLY_BYTES
            and time.monotonic() < deadline + len(line) / _SLOWEST_SOCKET_BYTES_PER_S
        ):
            line += self._up_to_line_end(max(len(line), _FIRST_PIECE_BYTES))
        return line

    def _allow(self, timeout_s: float) -> None:
        if self._session is None:
            self._session = self._manager.open_resource(
                self.resource, open_timeout=round(1000 * self.timeout_s), read_termination="\n"
            )
        if timeout_s != self._session_timeout_s:
            self._session.timeout = max(round(1000 * timeout_s), 1)
            self._session_timeout_s = timeout_s

    @contextmanager
    def _faults(self) -> Iterator[None]:
        try:
            yield
        except Fault:
            raise
        except Exception as error:  # PyVISA-py raises even the bare class.
            raise Fault(f"could not be reached ({' '.join(str(error).split())})") from error


def _is_socket(resource: str) -> bool:
    from pyvisa import rname

    with suppress(ValueError):
        parsed = rname.parse_resource_name(resource)
        if resource.isprintable() and not isinstance(parsed, rname.TCPIPSocket):
            return False
        if resource.isprintable() and 0 < int(getattr(parsed, "port", 0)) < 1 << 16:
            return True
    raise InputError(
        f"{resource[:80]!r} is not a VISA address. Write TCPIP::HOST::5025::SOCKET, "
        "TCPIP::HOST::INSTR, GPIB0::16::INSTR or the like."
    )

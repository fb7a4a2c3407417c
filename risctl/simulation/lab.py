"""A simulated board with its cable and servers: what `sim://`, `risctl sim` and tests use."""

import threading
from functools import cached_property
from typing import Self

from risctl.simulation.board import SimulatedBoard
from risctl.simulation.cable import SimulatedCable
from risctl.simulation.server import LOOPBACK, Server
from risctl.simulation.setup import SimulationSetup
from risctl.surface.hardware import Hardware


class SimulatedLab:
    """Each address is served from the moment that it is first asked for, until `close`."""

    def __init__(
        self, hardware: Hardware | None = None, setup: SimulationSetup | None = None, port: int = 0
    ) -> None:
        self.setup = setup or SimulationSetup()
        self.hardware = (hardware or Hardware()).resized(self.setup.elements)
        self.board = SimulatedBoard(self.hardware, self.setup)
        self.cable = SimulatedCable(self.board, self.setup)
        self._port = port
        self._server = Server()
        self._lock = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._server.close()

    @cached_property
    def socket(self) -> str:
        """A pyserial URL of the board."""
        return f"socket://{LOOPBACK}:{self._server.serve_socket(lambda: self._respond, self._port)}"

    @cached_property
    def serial(self) -> str | None:
        """The board's pseudo-terminal. None on Windows."""
        return self._server.serve_terminal(self._respond)

    def addresses(self) -> dict[str, str | None]:
        """Serve everything, and say where."""
        return {"serial": self.serial, "socket": self.socket}

    def _respond(self, data: bytes) -> bytes:
        with self._lock:
            if not self.cable.plugged_in:
                return b""
            self.cable.write(data)
            return self.cable.read(0)

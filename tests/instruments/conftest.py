import socket
import time

import pytest

import risctl
from risctl.simulation.server import Server


class Scripted:
    """An instrument that knows only a table, and shares no code with the simulated ones.

    `settings` can be set and queried. `replies` maps a whole line to its answer: text, None for a
    command, or a function. Any other line is an error, and gets no answer.
    """

    def __init__(self, identity, settings, replies):
        self.settings, self.replies = dict(settings), {"*IDN?": identity, **replies}
        self.heard, self.rejected, self.errors, self.delays_s = [], [], [], {}

    def connect(self):
        unfinished = b""

        def respond(data):
            nonlocal unfinished
            *lines, unfinished = (unfinished + data).split(b"\n")
            answers = [self.answer(line.decode()) for line in lines]
            return "".join(f"{answer}\n" for answer in answers if answer is not None).encode()

        return respond

    def answer(self, line):
        header, _, value = line.partition(" ")
        if line in self.replies:
            self.heard.append(line)
            reply = self.replies[line]
            reply = reply() if callable(reply) else reply
            time.sleep(self.delays_s.pop(line, 0))
            return reply
        if line == "SYST:ERR?" and "*ESR?" not in self.settings:
            self.heard.append(line)
            return self.errors.pop(0) if self.errors else '+0,"No error"'
        if line == "*ESR?":
            self.heard.append(line)
            status, self.errors = 32 * bool(self.errors), []
            return str(status)
        if header in self.settings and value:
            self.heard.append(line)
            self.settings[header] = value
            return None
        if line.endswith("?") and line[:-1] in self.settings:
            return self.settings[line[:-1]]
        self.rejected.append(line)
        self.errors.append('-113,"Undefined header"')
        return None


@pytest.fixture
def server():
    with Server() as server:
        yield server


@pytest.fixture
def scripted(server):
    def start(identity, settings=(), replies=()):
        instrument = Scripted(identity, settings, dict(replies))
        port = server.serve_socket(instrument.connect)
        instrument.address = f"TCPIP::127.0.0.1::{port}::SOCKET"
        return instrument

    return start


@pytest.fixture
def closed_port():
    """A port of our own on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


@pytest.fixture
def quiet_board():
    """`quiet_board(vna="ena")`: a small board whose bench has no noise and no drift."""
    boards = []

    def connect(**keys):
        keys = {"elements": 8, "noise_db": -400, "drift_deg": 0} | keys
        boards.append(risctl.connect("sim://?" + "&".join(f"{k}={v}" for k, v in keys.items())))
        return boards[-1]

    yield connect
    for board in boards:
        board.close()


@pytest.fixture
def talk():
    """`talk(simulator)` gives a function that sends it a line and returns its answer."""

    def connect(simulator):
        respond = simulator.connect()
        return lambda line: respond(f"{line}\n".encode()).decode("latin-1").removesuffix("\n")

    return connect

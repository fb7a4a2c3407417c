"""A simulated NanoVNA-H: its text shell."""

import re
from collections import deque

import numpy as np

from risctl.drivers.instruments.base import SIMULATED_SERIAL, SIMULATOR_QUERY
from risctl.simulation.bench import SimulatedBench
from risctl.simulation.instruments.faults import Faults, Reading
from risctl.simulation.remote import answer_request
from risctl.simulation.server import Responder

_PROMPT = b"ch> "
_BAND_HZ = (600, 2_700_000_000)
_MOST_POINTS = 101
_LONGEST_LINE = 64
_HEARD_KEPT = 10_000
_SCAN = re.compile(r"scan ([0-9]+) ([0-9]+) ([0-9]+) ([0-9]+)")


class SimulatedNanoVna:
    """It takes `version`, `pause`, `resume`, and `scan` with its masks for text."""

    def __init__(self, bench: SimulatedBench, faults: Faults) -> None:
        self.bench = bench
        self.faults = faults
        self.heard: deque[str] = deque(maxlen=_HEARD_KEPT)
        self.reset()

    def reset(self) -> None:
        self.settings = {"paused": False}

    def connect(self) -> Responder:
        unfinished, deliver = b"", self.faults.connection(self.reset)

        def respond(data: bytes) -> bytes:
            nonlocal unfinished
            *lines, unfinished = (unfinished + data.replace(b"\n", b"")).split(b"\r")
            unfinished, sent = unfinished[:_LONGEST_LINE], b""
            for line in (each[:_LONGEST_LINE] for each in lines):
                command, echo = " ".join(line.decode("latin-1").split()), line + b"\r\n"
                if command.startswith(SIMULATOR_QUERY):
                    answer = answer_request(self.bench, command[len(SIMULATOR_QUERY) :])
                    sent += echo + f"{answer}\r\n".encode() + _PROMPT
                else:
                    reply = self._execute(command)
                    sent += deliver(type(reply)(echo + reply), _PROMPT)
            return sent

        return respond

    def _execute(self, command: str) -> bytes:
        if not command:
            return b""
        self.heard.append(command)
        word = command.split()[0]
        if word in ("pause", "resume"):
            self.settings["paused"] = word == "pause"
            return b""
        if word == "version":
            return f"{SIMULATED_SERIAL}\r\n".encode()
        if word != "scan":
            return f"{word}?\r\n".encode("latin-1")
        if (match := _SCAN.fullmatch(command)) is None:
            return b"usage: scan {start(Hz)} {stop(Hz)} [points] [outmask]\r\n"
        return self._scan(*map(int, match.groups()))

    def _scan(self, start_hz: int, stop_hz: int, points: int, mask: int) -> bytes:
        if not _BAND_HZ[0] <= start_hz <= stop_hz <= _BAND_HZ[1]:
            return b"frequency range is invalid\r\n"
        if not 1 <= points <= _MOST_POINTS:
            return f"sweep points exceeds range {_MOST_POINTS}\r\n".encode()
        self.settings["paused"] = True
        frequencies_hz = np.linspace(start_hz, stop_hz, points).round()
        reflected, through = self.bench.sweep(frequencies_hz, [(1, 1), (2, 1)])
        columns = {
            1: [f"{hz:.0f} " for hz in frequencies_hz],
            2: [f"{s.real:.9f} {s.imag:.9f} " for s in reflected],
            4: [f"{s.real:.9f} {s.imag:.9f} " for s in through],
        }
        rows = zip(*(column for bit, column in columns.items() if mask & bit), strict=True)
        return Reading("".join("".join(row) + "\r\n" for row in rows).encode())

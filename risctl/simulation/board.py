"""The simulated board: the device side of the protocol, fed with real bytes."""

import math
import struct
import threading
import time
from collections.abc import Callable

import numpy as np

from risctl.arrays import Complexes, Floats, Ints
from risctl.firmware_interface import messages
from risctl.firmware_interface.frames import Frame, FrameDecoder
from risctl.firmware_interface.messages import Feature, Identity, Opcode, Source, Status
from risctl.simulation.panel import SimulatedPanel
from risctl.simulation.setup import SimulationDescription, SimulationSetup
from risctl.surface.hardware import Hardware

TABLE_BITS = 4
MAX_PAYLOAD = 512

# The bias filter is first-order, and within 0.1 % of a step after the settling time.
_TIME_CONSTANTS_TO_SETTLE = math.log(1000)


class _Refusal(Exception):
    def __init__(self, status: Status) -> None:
        self.status = status


class SimulatedBoard:
    """`codes` holds what is latched on each channel, and `latches` counts the patterns."""

    def __init__(self, hardware: Hardware, setup: SimulationSetup) -> None:
        self.panel = SimulatedPanel(hardware, setup)
        self.identity = Identity(
            version=messages.PROTOCOL_VERSION,
            features=Feature.SIMULATED,
            channels=hardware.channels,
            dac_bits=hardware.dac.bits,
            table_bits=TABLE_BITS,
            max_payload=MAX_PAYLOAD,
            lowest_code=hardware.lowest_code,
            highest_code=hardware.highest_code,
            safe_code=hardware.safe_code,
            full_scale_mv=round(1000 * hardware.dac.full_scale_volts),
            watchdog_ms=0,
            serial=self.panel.serial,
        )
        self.latches = 0
        description = SimulationDescription(setup=setup, hardware=hardware)
        self._description = description.model_dump_json(exclude_defaults=True).encode()
        self._lock = threading.RLock()
        self._handlers: dict[int, Callable[[bytes], bytes]] = {
            Opcode.IDENTIFY: self._identify,
            Opcode.STATUS: self._status,
            Opcode.READ: self._read,
            Opcode.STAGE: self._stage,
            Opcode.COMMIT: self._commit,
            Opcode.LOAD_TABLE: self._load_table,
            Opcode.APPLY: self._apply,
            Opcode.SAFE: self._safe,
            Opcode.DESCRIBE_SIMULATION: self._describe,
        }
        self.reset()

    def reset(self) -> None:
        """Power up: every memory holds the safe code."""
        with self._lock:
            self.codes = np.full(self.identity.channels, self.identity.safe_code)
            self._staged = self.codes.copy()
            self._tables = np.tile(self.codes, (1 << TABLE_BITS, 1))
            self._source = Source.POWER_UP
            self._decoder = FrameDecoder(MAX_PAYLOAD)
            self._volts_at_latch = self.panel.bias_volts(self.codes)
            self._latched_at = time.monotonic()

    def receive(self, data: bytes) -> bytes:
        """Take bytes from the host and return the bytes that the board sends back."""
        with self._lock:
            frames = self._decoder.feed(data)
            return b"".join(self._answer(f) for f in frames if not f.opcode & messages.REPLY)

    def bias_volts(self) -> Floats:
        """The real bias of each element at this instant, settled or not."""
        with self._lock:
            target = self.panel.bias_volts(self.codes)
            settling_s = self.panel.hardware.bias.settling_s
            elapsed = (time.monotonic() - self._latched_at) / settling_s if settling_s else math.inf
            remaining = math.exp(-_TIME_CONSTANTS_TO_SETTLE * elapsed)
            return target + remaining * (self._volts_at_latch - target)

    def reflection(self) -> Complexes:
        """What each element reflects at this instant."""
        return self.panel.reflection(self.bias_volts())

    def _answer(self, frame: Frame) -> bytes:
        try:
            if frame.opcode not in self._handlers:
                raise _Refusal(Status.UNKNOWN_OPCODE)
            payload = bytes([Status.OK]) + self._handlers[frame.opcode](frame.payload)
        except _Refusal as refusal:
            payload = bytes([refusal.status])
        return Frame(frame.opcode | messages.REPLY, frame.sequence, payload).encode()

    def _identify(self, payload: bytes) -> bytes:
        _require(not payload, Status.BAD_LENGTH)
        return self.identity.pack()

    def _status(self, payload: bytes) -> bytes:
        _require(not payload, Status.BAD_LENGTH)
        return messages.STATUS_REPLY.pack(messages.pattern_crc(self.codes), self._source)

    def _read(self, payload: bytes) -> bytes:
        first, count = _fields(messages.READ_REQUEST, payload)
        _require(first + count <= len(self.codes) and 2 * count < MAX_PAYLOAD, Status.BAD_INDEX)
        return messages.pack_codes(self.codes[first : first + count])

    def _stage(self, payload: bytes) -> bytes:
        (first,), codes = _header_and_codes(messages.STAGE_HEADER, payload)
        self._store(self._staged, first, codes)
        return b""

    def _load_table(self, payload: bytes) -> bytes:
        (state, first), codes = _header_and_codes(messages.TABLE_HEADER, payload)
        _require(state < len(self._tables), Status.BAD_INDEX)
        self._store(self._tables[state], first, codes)
        return b""

    def _commit(self, payload: bytes) -> bytes:
        (crc,) = _fields(messages.PATTERN_CRC, payload)
        _require(messages.pattern_crc(self._staged) == crc, Status.PATTERN_MISMATCH)
        return self._latch(Source.HOST)

    def _apply(self, payload: bytes) -> bytes:
        size, count = messages.APPLY_HEADER.size, len(self.codes)
        bits, crc = _fields(messages.APPLY_HEADER, payload[:size])
        _require(1 <= bits <= TABLE_BITS, Status.BAD_INDEX)
        _require(len(payload) - size == messages.packed_length(count, bits), Status.BAD_LENGTH)
        states = messages.unpack_states(payload[size:], count, bits)
        self._staged = self._tables[states, np.arange(count)]
        return self._commit(messages.PATTERN_CRC.pack(crc))

    def _safe(self, payload: bytes) -> bytes:
        _require(not payload, Status.BAD_LENGTH)
        self._staged[:] = self.identity.safe_code
        return self._latch(Source.SAFE)

    def _describe(self, payload: bytes) -> bytes:
        (offset,) = _fields(messages.DESCRIBE_REQUEST, payload)
        return self._description[offset : offset + MAX_PAYLOAD - 1]

    def _store(self, memory: Ints, first: int, codes: Ints) -> None:
        _require(first + len(codes) <= len(memory), Status.BAD_INDEX)
        allowed = (codes >= self.identity.lowest_code) & (codes <= self.identity.highest_code)
        _require(bool(allowed.all()), Status.CODE_OUT_OF_LIMITS)
        memory[first : first + len(codes)] = codes

    def _latch(self, source: Source) -> bytes:
        self._volts_at_latch, self._latched_at = self.bias_volts(), time.monotonic()
        self.codes, self._source = self._staged.copy(), source
        self.latches += 1
        return messages.PATTERN_CRC.pack(messages.pattern_crc(self.codes))


def _require(condition: bool, otherwise: Status) -> None:
    if not condition:
        raise _Refusal(otherwise)


def _fields(layout: struct.Struct, payload: bytes) -> tuple[int, ...]:
    _require(len(payload) == layout.size, Status.BAD_LENGTH)
    return layout.unpack(payload)


def _header_and_codes(header: struct.Struct, payload: bytes) -> tuple[tuple[int, ...], Ints]:
    _require(len(payload) > header.size and len(payload) % 2 == 0, Status.BAD_LENGTH)
    return header.unpack_from(payload), messages.unpack_codes(payload[header.size :])

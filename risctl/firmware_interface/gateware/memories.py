# mypy: allow-subclassing-any
"""The staged pattern, the state tables and the pattern last sent, with the jobs done on them.

A code enters the first two only as the safe code or through the limit check of `Job.STORE`, and
the DACs are written only from the staged pattern. So no request can put another code on a DAC.
"""

from enum import IntEnum

from amaranth import Cat, Elaboratable, Module, Mux, Signal
from amaranth.lib.crc.catalog import CRC32_ISO_HDLC
from amaranth.lib.memory import Memory

from risctl.firmware_interface.gateware.design import Design
from risctl.firmware_interface.messages import APPLY_HEADER, STAGE_HEADER, TABLE_HEADER


class Job(IntEnum):
    NONE = 0
    CLEAR_ALL = 1  # The safe code into the tables and the staged pattern.
    CLEAR_STAGED = 2
    STORE = 3  # The payload's codes into channels `first` to `end`, if all are `allowed`.
    EXPAND = 4  # The payload's states through the tables, and then HASH_STAGED.
    HASH_STAGED = 5
    HASH_SENT = 6


class Memories(Elaboratable):
    """Starts `job` when idle, and pulses `done`. Between jobs, others may read the patterns."""

    def __init__(self, design: Design) -> None:
        board = design.identity
        self.job = Signal(Job)
        self.done = Signal()
        self.first = Signal(range(board.channels + 1))
        self.end = Signal(range(board.channels + 1))
        self.to_table = Signal()
        self.table = Signal(board.table_bits)
        self.bits = Signal(range(board.table_bits + 1))
        self.allowed = Signal()
        self.crc = Signal(32)
        self.payload_address = Signal(range(board.max_payload))
        self.payload_byte = Signal(8)
        self.staged_channel = Signal(range(design.outputs))
        self.sent_channel = Signal(range(design.outputs))
        depths = {
            "staged": design.outputs,
            "sent": design.outputs,
            "tables": design.outputs << board.table_bits,
        }
        self._memories = {
            name: Memory(shape=board.dac_bits, depth=depth, init=[])
            for name, depth in depths.items()
        }
        self._read = {name: memory.read_port() for name, memory in self._memories.items()}
        self._write = {name: memory.write_port() for name, memory in self._memories.items()}
        self.staged_code, self.sent_code = self._read["staged"].data, self._read["sent"].data
        self.record_sent = self._write["sent"]
        self._design = design
        self._channel = Signal(range(design.outputs + 1))
        self._state = Signal(board.table_bits)
        self._code = Signal(16)
        self._payload_bit = Signal(range(8 * board.max_payload + 1))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        for name, memory in self._memories.items():
            m.submodules[name] = memory
        staged, tables = self._write["staged"], self._write["tables"]
        m.d.comb += [
            self.payload_address.eq(self._payload_bit[3:]),
            self._read["staged"].addr.eq(self.staged_channel),
            self._read["sent"].addr.eq(self.sent_channel),
            self._read["tables"].addr.eq(Cat(self._state, self._channel)),
            tables.addr.eq(Cat(self._state, self._channel)),
            tables.data.eq(self._code),
            staged.addr.eq(self._channel),
            staged.data.eq(self._code),
        ]
        job = Signal(Job)
        with m.FSM():
            with m.State("IDLE"):
                m.d.sync += [job.eq(self.job), self._channel.eq(0), self._state.eq(0)]
                with m.Switch(self.job):
                    with m.Case(Job.CLEAR_ALL, Job.CLEAR_STAGED):
                        m.d.sync += self._code.eq(self._design.identity.safe_code)
                        m.next = "CLEAR"
                    with m.Case(Job.STORE):
                        m.d.sync += self.allowed.eq(0)
                        m.next = "REWIND"
                    with m.Case(Job.EXPAND):
                        m.d.sync += self._payload_bit.eq(8 * APPLY_HEADER.size)
                        m.next = "NEXT_STATE"
                    with m.Case(Job.HASH_STAGED, Job.HASH_SENT):
                        m.next = "START_HASH"
            self._clear(m, job == Job.CLEAR_ALL)
            self._store(m)
            self._expand(m)
            self._hash(m, job == Job.HASH_SENT)
            with m.State("DONE"):
                m.d.comb += self.done.eq(1)
                m.next = "IDLE"
        return m

    def _clear(self, m: Module, tables_too: Signal) -> None:
        with m.State("CLEAR"):
            m.d.comb += [self._write["staged"].en.eq(1), self._write["tables"].en.eq(tables_too)]
            m.d.sync += self._state.eq(self._state + 1)
            with m.If(self._state.all() | ~tables_too):
                m.d.sync += self._channel.eq(self._channel + 1)
                with m.If(self._channel == self._design.outputs - 1):
                    m.next = "DONE"

    def _store(self, m: Module) -> None:
        """Two passes: the first only checks, so that a refused request stores nothing."""
        board, code, position = self._design.identity, self._code, self._payload_bit
        inside = Signal()
        with m.State("REWIND"):
            m.d.sync += [
                self._channel.eq(self.first),
                self._state.eq(self.table),
                position.eq(8 * Mux(self.to_table, TABLE_HEADER.size, STAGE_HEADER.size)),
            ]
            m.next = "NEXT_CODE"
        with m.State("NEXT_CODE"):
            m.d.sync += position.eq(position + 8)
            with m.If(self._channel != self.end):
                m.next = "LOW_BYTE"
            with m.Elif(self.allowed):
                m.next = "DONE"
            with m.Else():
                m.d.sync += self.allowed.eq(1)
                m.next = "REWIND"
        with m.State("LOW_BYTE"):
            m.d.sync += [code[:8].eq(self.payload_byte), position.eq(position + 8)]
            m.next = "HIGH_BYTE"
        with m.State("HIGH_BYTE"):
            m.d.sync += code[8:].eq(self.payload_byte)
            m.next = "COMPARE"
        with m.State("COMPARE"):
            m.d.sync += inside.eq((code >= board.lowest_code) & (code <= board.highest_code))
            m.next = "STORE_CODE"
        with m.State("STORE_CODE"):
            with m.If(inside):
                m.d.comb += self._write["tables"].en.eq(self.allowed & self.to_table)
                m.d.comb += self._write["staged"].en.eq(self.allowed & ~self.to_table)
                m.d.sync += self._channel.eq(self._channel + 1)
                m.next = "NEXT_CODE"
            with m.Else():
                m.d.sync += self.allowed.eq(0)
                m.next = "DONE"

    def _expand(self, m: Module) -> None:
        position = self._payload_bit
        taken = Signal.like(self.bits)
        with m.State("NEXT_STATE"):
            m.d.sync += [self._state.eq(0), taken.eq(0)]
            m.next = "TAKE_BIT"
        with m.State("TAKE_BIT"):
            m.d.comb += self.payload_address.eq((position + 1)[3:])
            m.d.sync += [
                self._state.bit_select(taken, 1).eq(self.payload_byte.bit_select(position[:3], 1)),
                position.eq(position + 1),
                taken.eq(taken + 1),
            ]
            with m.If(taken + 1 == self.bits):
                m.next = "LOOK_UP"
        with m.State("LOOK_UP"):
            m.next = "STAGE_STATE"
        with m.State("STAGE_STATE"):
            staged = self._write["staged"]
            m.d.comb += [staged.data.eq(self._read["tables"].data), staged.en.eq(1)]
            m.d.sync += [self._channel.eq(self._channel + 1), self._state.eq(0), taken.eq(0)]
            m.next = "TAKE_BIT"
            with m.If(self._channel == self._design.identity.channels - 1):
                m.d.sync += self._channel.eq(0)
                m.next = "START_HASH"

    def _hash(self, m: Module, of_sent: Signal) -> None:
        """One channel a cycle. A code reaches the CRC two cycles after its address."""
        m.submodules.crc = crc = CRC32_ISO_HDLC(data_width=16).create()
        m.d.comb += self.crc.eq(crc.crc)
        addressed = Signal()
        with m.State("START_HASH"):
            m.d.comb += crc.start.eq(1)
            m.next = "HASH"
        with m.State("HASH"):
            more = self._channel != self._design.identity.channels
            m.d.comb += [self._read[name].addr.eq(self._channel) for name in ("staged", "sent")]
            m.d.sync += [
                self._channel.eq(self._channel + more),
                addressed.eq(more),
                crc.valid.eq(addressed),
                crc.data.eq(Mux(of_sent, self.sent_code, self.staged_code)),
            ]
            with m.If(~more & ~addressed):
                m.next = "DONE"

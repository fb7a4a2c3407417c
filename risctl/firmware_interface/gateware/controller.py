# mypy: allow-subclassing-any
"""The protocol: checks each request, has it carried out and replies. Also the watchdog."""

from amaranth import Cat, Const, Elaboratable, Module, Mux, Signal

from risctl.firmware_interface import messages
from risctl.firmware_interface.gateware.dac_chain import DacChain
from risctl.firmware_interface.gateware.design import Design
from risctl.firmware_interface.gateware.framing import (
    HEADER_BYTES,
    FrameReceiver,
    FrameTransmitter,
)
from risctl.firmware_interface.gateware.memories import Job, Memories
from risctl.firmware_interface.messages import Opcode, Source, Status


class Controller(Elaboratable):
    """Does one thing at a time, so nothing interrupts a pattern on its way to the DACs."""

    def __init__(
        self,
        design: Design,
        request: FrameReceiver,
        reply: FrameTransmitter,
        memories: Memories,
        chain: DacChain,
    ) -> None:
        self._design, self._board = design, design.identity
        self._request, self._reply, self._memories, self._chain = request, reply, memories, chain
        self._status = Signal(8)
        self._source = Signal(range(len(Source)), init=Source.POWER_UP)
        self._reply_bytes = Signal(range(self._board.max_payload))  # After the status.
        self._first, self._count, self._end = Signal(16), Signal(16), Signal(17)

    def elaborate(self, platform: object) -> Module:
        m, request, memories = Module(), self._request, self._memories
        m.d.comb += [
            memories.first.eq(self._first),
            memories.end.eq(self._end),
            memories.table.eq(request.fields),
            memories.bits.eq(request.fields),
            self._chain.set_up.eq(self._source != Source.HOST),
        ]
        m.d.sync += [memories.job.eq(Job.NONE), self._chain.start.eq(0)]
        with m.FSM():
            with m.State("POWER_UP"):
                self._start(m, Job.CLEAR_ALL, then="CLEARING")
            self._idle(m)
            self._check(m)
            self._carry_out(m)
            self._answer(m)
        return m

    def _start(self, m: Module, job: Job, then: str) -> None:
        m.d.sync += self._memories.job.eq(job)
        m.next = then

    def _idle(self, m: Module) -> None:
        patience = self._design.cycles(self._board.watchdog_ms / 1000)
        quiet = Signal(range(patience + 1))
        with m.State("IDLE"):
            with m.If(self._request.pending):
                m.d.sync += quiet.eq(0)
                m.next = "PARSE"
            if patience:
                with m.Elif(self._source == Source.HOST):
                    m.d.sync += quiet.eq(quiet + 1)
                    with m.If(quiet == patience):
                        m.d.sync += self._source.eq(Source.WATCHDOG)
                        self._start(m, Job.CLEAR_STAGED, then="CLEARING")

    def _check(self, m: Module) -> None:
        request, board = self._request, self._board
        length, to_table = request.length, self._memories.to_table
        word, second_word, bits = request.fields[:16], request.fields[16:32], request.fields[:8]
        beyond = Signal()
        with m.State("PARSE"):
            m.d.sync += [self._first.eq(word), self._count.eq(second_word), to_table.eq(0)]
            with m.If(request.opcode == Opcode.STAGE):
                m.d.sync += self._count.eq((length - messages.STAGE_HEADER.size) >> 1)
            with m.If(request.opcode == Opcode.LOAD_TABLE):
                m.d.sync += self._count.eq((length - messages.TABLE_HEADER.size) >> 1)
                m.d.sync += [self._first.eq(second_word), to_table.eq(1)]
            m.next = "ADD"
        with m.State("ADD"):
            m.d.sync += self._end.eq(self._first + self._count)
            m.next = "COMPARE"
        with m.State("COMPARE"):
            too_many = self._count >= (board.max_payload + 1) // 2
            m.d.sync += beyond.eq((self._end > board.channels) | too_many)
            m.next = "CHECK"

        def refuse(*rules: tuple[Signal, Status]) -> None:
            for broken, status in reversed(rules):  # The first rule broken is assigned last.
                with m.If(broken):
                    m.d.sync += self._status.eq(status)

        with m.State("CHECK"):
            m.d.sync += [self._status.eq(Status.OK), self._reply_bytes.eq(0)]
            m.next = "DISPATCH"
            with m.Switch(request.opcode):
                with m.Case(Opcode.IDENTIFY, Opcode.STATUS, Opcode.SAFE):
                    refuse((length != 0, Status.BAD_LENGTH))
                with m.Case(Opcode.READ):
                    refuse(
                        (length != messages.READ_REQUEST.size, Status.BAD_LENGTH),
                        (beyond, Status.BAD_INDEX),
                    )
                with m.Case(Opcode.STAGE):
                    refuse(
                        ((length <= messages.STAGE_HEADER.size) | length[0], Status.BAD_LENGTH),
                        (beyond, Status.BAD_INDEX),
                    )
                with m.Case(Opcode.LOAD_TABLE):
                    refuse(
                        ((length <= messages.TABLE_HEADER.size) | length[0], Status.BAD_LENGTH),
                        (beyond | word[board.table_bits :].any(), Status.BAD_INDEX),
                    )
                with m.Case(Opcode.COMMIT):
                    refuse((length != messages.PATTERN_CRC.size, Status.BAD_LENGTH))
                with m.Case(Opcode.APPLY):
                    header, widths = messages.APPLY_HEADER.size, range(1, board.table_bits + 1)
                    fits = Cat(
                        (bits == n) & (length == header + messages.packed_length(board.channels, n))
                        for n in widths
                    )
                    refuse(
                        (length < header, Status.BAD_LENGTH),
                        (~bits.matches(*widths), Status.BAD_INDEX),
                        (~fits.any(), Status.BAD_LENGTH),
                    )
                with m.Default():
                    m.d.sync += self._status.eq(Status.UNKNOWN_OPCODE)

    def _carry_out(self, m: Module) -> None:
        request, memories = self._request, self._memories
        matches = Signal()
        with m.State("DISPATCH"):
            m.next = "REPLY"
            with m.If(self._status == Status.OK), m.Switch(request.opcode):
                with m.Case(Opcode.IDENTIFY):
                    m.d.sync += self._reply_bytes.eq(messages.IDENTITY.size)
                with m.Case(Opcode.STATUS):
                    m.d.sync += self._reply_bytes.eq(messages.STATUS_REPLY.size)
                    self._start(m, Job.HASH_SENT, then="PROVING")
                with m.Case(Opcode.READ):
                    m.d.sync += self._reply_bytes.eq(2 * self._count)
                with m.Case(Opcode.STAGE, Opcode.LOAD_TABLE):
                    self._start(m, Job.STORE, then="STORING")
                with m.Case(Opcode.COMMIT):
                    self._start(m, Job.HASH_STAGED, then="HASHING")
                with m.Case(Opcode.APPLY):
                    self._start(m, Job.EXPAND, then="HASHING")
                with m.Case(Opcode.SAFE):
                    m.d.sync += self._source.eq(Source.SAFE)
                    self._start(m, Job.CLEAR_STAGED, then="CLEARING")
        with m.State("STORING"), m.If(memories.done):
            m.d.sync += self._status.eq(Mux(memories.allowed, Status.OK, Status.CODE_OUT_OF_LIMITS))
            m.next = "REPLY"
        with m.State("HASHING"), m.If(memories.done):
            named = Mux(request.opcode == Opcode.APPLY, request.fields[8:], request.fields[:32])
            m.d.sync += matches.eq(memories.crc == named)
            m.next = "DECIDE"
        with m.State("DECIDE"):
            with m.If(matches):
                m.d.sync += [self._source.eq(Source.HOST), self._chain.start.eq(1)]
                m.next = "LATCHING"
            with m.Else():
                m.d.sync += self._status.eq(Status.PATTERN_MISMATCH)
                m.next = "REPLY"
        with m.State("CLEARING"), m.If(memories.done):
            m.d.sync += self._chain.start.eq(1)
            m.next = "LATCHING"
        with m.State("LATCHING"), m.If(self._chain.done):
            with m.If(self._source.matches(Source.POWER_UP, Source.WATCHDOG)):
                m.next = "IDLE"
            with m.Else():
                m.d.sync += self._reply_bytes.eq(messages.PATTERN_CRC.size)
                self._start(m, Job.HASH_SENT, then="PROVING")
        with m.State("PROVING"), m.If(memories.done):
            m.next = "REPLY"

    def _answer(self, m: Module) -> None:
        request, reply, memories = self._request, self._reply, self._memories
        header = Cat((request.opcode | messages.REPLY), request.sequence, self._status)
        identity = Const(int.from_bytes(self._board.pack(), "little"), 8 * messages.IDENTITY.size)
        proof = Cat(memories.crc, self._source, Const(0, 6))
        code = Cat(memories.sent_code, Const(0, 16 - self._board.dac_bits))
        # Negative in the header, so that the rest counts from 0.
        index = Signal(range(-HEADER_BYTES - 1, self._board.max_payload))
        m.d.comb += memories.sent_channel.eq(self._first)
        with m.State("REPLY"):
            m.d.sync += index.eq(-HEADER_BYTES - 1)
            m.next = "PICK_BYTE"
        with m.State("PICK_BYTE"):
            with m.If(index < 0):
                m.d.sync += reply.data.eq(header.word_select(index[:2], 8))
            with m.Elif(request.opcode == Opcode.IDENTIFY):
                m.d.sync += reply.data.eq(identity.word_select(index[:5], 8))
            with m.Elif(request.opcode == Opcode.READ):
                m.d.sync += reply.data.eq(code.word_select(index[0], 8))
                m.d.sync += self._first.eq(self._first + index[0])
            with m.Else():
                m.d.sync += reply.data.eq(proof.word_select(index[:3], 8))
            m.d.sync += [index.eq(index + 1), reply.last.eq(index + 1 == self._reply_bytes)]
            m.next = "GIVE_BYTE"
        with m.State("GIVE_BYTE"):
            m.d.comb += reply.valid.eq(1)
            with m.If(reply.ready & reply.last):
                m.d.comb += request.done.eq(1)
                m.next = "IDLE"
            with m.Elif(reply.ready):
                m.next = "PICK_BYTE"

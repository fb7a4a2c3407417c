# mypy: allow-subclassing-any
"""The whole design, between its pins."""

from amaranth import ClockDomain, Elaboratable, Instance, Module, ResetInserter, Signal

from risctl.firmware_interface.gateware.controller import Controller
from risctl.firmware_interface.gateware.dac_chain import DacChain
from risctl.firmware_interface.gateware.design import RESET_WAIT_S, Design
from risctl.firmware_interface.gateware.framing import FrameReceiver, FrameTransmitter
from risctl.firmware_interface.gateware.memories import Memories
from risctl.firmware_interface.gateware.uart import UartReceiver, UartTransmitter


class Top(Elaboratable):
    """`pll` holds the parameters of an iCE40 PLL, if the clock is not `clk` itself.

    There is no reset pin: a reset in mid-frame would leave shifted words in the DACs, which they
    would take for commands. The design starts from its initial values, once.
    """

    def __init__(self, design: Design, pll: dict[str, int] | None = None) -> None:
        self.clk = Signal()
        self.rx = Signal(init=1)
        self.tx = Signal()
        self.cs_n = Signal()
        self.sclk = Signal()
        self.sdi = Signal()
        self.ldac_n = Signal()
        self.domain = ClockDomain("sync", reset_less=True)
        if pll is None:
            self.domain.clk = self.clk
        self._design = design
        self._pll = pll

    @property
    def ports(self) -> list[Signal]:
        return [self.clk, self.rx, self.tx, self.cs_n, self.sclk, self.sdi, self.ldac_n]

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.domains.sync = self.domain
        # The DACs need this long after power-up, and the iCE40's block RAM a few microseconds.
        wait = self._design.cycles(RESET_WAIT_S)
        waited, starting = Signal(range(wait + 1)), Signal(init=1)
        with m.If(starting & self._clock_is_steady(m)):
            m.d.sync += [waited.eq(waited + 1), starting.eq(waited != wait)]
        m.submodules.core = ResetInserter(starting)(self._core())
        return m

    def _clock_is_steady(self, m: Module) -> Signal | int:
        if self._pll is None:
            return 1
        locked, steady = Signal(), Signal()
        m.submodules.pll = Instance(
            "SB_PLL40_PAD",
            p_FEEDBACK_PATH="SIMPLE",
            **{f"p_{name}": value for name, value in self._pll.items()},
            i_PACKAGEPIN=self.clk,
            i_RESETB=1,
            i_BYPASS=0,
            o_PLLOUTGLOBAL=self.domain.clk,
            o_LOCK=locked,
        )
        m.d.sync += steady.eq(locked)
        return steady

    def _core(self) -> Module:
        m, design = Module(), self._design
        m.submodules.uart_in = uart_in = UartReceiver(design.cycles_per_bit)
        m.submodules.uart_out = uart_out = UartTransmitter(design.cycles_per_bit)
        m.submodules.receiver = receiver = FrameReceiver(design.identity.max_payload)
        m.submodules.transmitter = transmitter = FrameTransmitter(design.identity.max_payload)
        m.submodules.memories = memories = Memories(design)
        m.submodules.chain = chain = DacChain(design)
        m.submodules.controller = Controller(design, receiver, transmitter, memories, chain)
        m.d.comb += [
            uart_in.line.eq(self.rx),
            receiver.data.eq(uart_in.data),
            receiver.valid.eq(uart_in.valid),
            receiver.payload.addr.eq(memories.payload_address),
            memories.payload_byte.eq(receiver.payload.data),
            memories.staged_channel.eq(chain.staged_channel),
            chain.staged_code.eq(memories.staged_code),
            memories.record_sent.addr.eq(chain.sent_channel),
            memories.record_sent.data.eq(chain.sent_code),
            memories.record_sent.en.eq(chain.sent_valid),
            uart_out.data.eq(transmitter.uart_data),
            uart_out.valid.eq(transmitter.uart_valid),
            transmitter.uart_ready.eq(uart_out.ready),
            self.tx.eq(uart_out.line),
            self.cs_n.eq(chain.cs_n),
            self.sclk.eq(chain.sclk),
            self.sdi.eq(chain.sdi),
            self.ldac_n.eq(chain.ldac_n),
        ]
        return m

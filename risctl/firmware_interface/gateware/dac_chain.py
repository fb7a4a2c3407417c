# mypy: allow-subclassing-any
"""The SPI master of a daisy chain of DAC81416s, with one LDAC for all."""

from amaranth import Cat, Const, Elaboratable, Module, Signal

from risctl.firmware_interface.gateware.design import (
    CHANNELS_PER_DAC,
    RANGE_OF_SPAN_MV,
    RESET_WAIT_S,
    UPDATE_WAIT_S,
    WORD_BITS,
    Design,
)

# A step is one frame, which writes one register of every DAC. The step of a code is its address.
_RESET_STEP = 0x08
_SETUP_STEP = 0x09
_FIRST_CODE_STEP = 0x10
_POWER_ON_STEP = 0x20


def _fixed_words(full_scale_mv: int) -> dict[int, int]:
    ranges = 0x1111 * RANGE_OF_SPAN_MV[full_scale_mv]
    setup = [
        0x03_0A84,  # SPICONFIG: awake, with SDO on for the next DAC
        0x04_3F00,  # GENCONFIG: internal reference on
        *(address << 16 | ranges for address in range(0x0A, 0x0E)),  # DACRANGE0 to 3
        0x06_FFFF,  # SYNCCONFIG: every output waits for LDAC
    ]
    return {
        _RESET_STEP: 0x0E_000A,  # TRIGGER: soft reset
        **dict(enumerate(setup, _SETUP_STEP)),
        _POWER_ON_STEP: 0x09_0000,  # DACPWDWN: outputs on, only once they hold the safe code
    }


class DacChain(Elaboratable):
    """On `start`, writes the staged code of every output, and then pulses LDAC.

    With `set_up` it configures the DACs too, and the first time it resets them. Each code is read
    back from the `sdi` register as it leaves and comes out at `sent_*`, so that replies tell what
    was sent and not what was meant.
    """

    def __init__(self, design: Design) -> None:
        self.start = Signal()
        self.set_up = Signal()
        self.done = Signal()
        self.staged_channel = Signal(range(design.outputs))
        self.staged_code = Signal(design.identity.dac_bits)
        self.sent_channel = Signal(range(design.outputs))
        self.sent_code = Signal(design.identity.dac_bits)
        self.sent_valid = Signal()
        self.cs_n = Signal(init=1)
        self.sclk = Signal()
        self.sdi = Signal()
        self.ldac_n = Signal(init=1)
        self._design = design

    def elaborate(self, platform: object) -> Module:
        m, design = Module(), self._design
        padding = 16 - design.identity.dac_bits  # The smaller DACs take their codes left-aligned.
        edge_wait = design.cycles_per_spi_edge - 1
        update_wait, reset_wait = design.cycles(UPDATE_WAIT_S), design.cycles(RESET_WAIT_S)
        timer = Signal(range(max(edge_wait, reset_wait) + 1))
        waiting = Signal()
        step = Signal(range(_POWER_ON_STEP + 1))
        dac = Signal(range(design.dacs))
        next_dac = Signal.like(dac)
        bit = Signal(range(WORD_BITS))
        word, next_word = Signal(WORD_BITS), Signal(WORD_BITS)
        was_reset, setting_up = Signal(), Signal()
        rotated = Cat(self.sdi, word[:-1])

        def wait(cycles: int) -> None:
            m.d.sync += [timer.eq(cycles), waiting.eq(cycles > 0)]

        def begin_word() -> None:
            m.d.sync += [word.eq(next_word), bit.eq(0), dac.eq(next_dac), next_dac.eq(next_dac - 1)]

        m.d.comb += self.staged_channel.eq(Cat(step[:4], next_dac))
        m.d.sync += [self.sent_valid.eq(0), self.done.eq(0)]
        with m.Switch(step):
            for fixed_step, fixed_word in _fixed_words(design.identity.full_scale_mv).items():
                with m.Case(fixed_step):
                    m.d.sync += next_word.eq(fixed_word)
            with m.Default():
                m.d.sync += next_word.eq(Cat(Const(0, padding), self.staged_code, step))

        with m.If(waiting):
            m.d.sync += [timer.eq(timer - 1), waiting.eq(timer != 1)]
        with m.Else(), m.FSM():
            with m.State("IDLE"), m.If(self.start):
                m.d.sync += [setting_up.eq(self.set_up), was_reset.eq(1)]
                with m.If(~was_reset):
                    m.d.sync += step.eq(_RESET_STEP)
                with m.Elif(self.set_up):
                    m.d.sync += step.eq(_SETUP_STEP)
                with m.Else():
                    m.d.sync += step.eq(_FIRST_CODE_STEP)
                m.next = "FETCH"
            with m.State("FETCH"):
                # The farthest DAC's word goes first. It takes two cycles to reach `next_word`.
                m.d.sync += next_dac.eq(design.dacs - 1)
                wait(2)
                m.next = "SELECT"
            with m.State("SELECT"):
                m.d.sync += self.cs_n.eq(0)
                begin_word()
                wait(edge_wait)
                m.next = "RISE"
            with m.State("RISE"):
                m.d.sync += [self.sclk.eq(1), self.sdi.eq(word[-1])]
                wait(edge_wait)
                m.next = "FALL"
            with m.State("FALL"):  # The DACs sample here.
                m.d.sync += [self.sclk.eq(0), word.eq(rotated), bit.eq(bit + 1)]
                wait(edge_wait)
                m.next = "RISE"
                with m.If(bit == WORD_BITS - 1):
                    m.d.sync += [
                        self.sent_code.eq(rotated[padding:16]),
                        self.sent_channel.eq(Cat(rotated[16:20], dac)),
                        self.sent_valid.eq(rotated[20:] == _FIRST_CODE_STEP >> 4),
                    ]
                    begin_word()
                    with m.If(dac == 0):
                        m.next = "DESELECT"
            with m.State("DESELECT"):
                m.d.sync += [self.cs_n.eq(1), step.eq(step + 1)]
                wait(update_wait)
                m.next = "FETCH"
                with m.Switch(step):
                    with m.Case(_RESET_STEP):
                        wait(reset_wait)
                    with m.Case(_FIRST_CODE_STEP + CHANNELS_PER_DAC - 1):
                        m.next = "LATCH"
                    with m.Case(_POWER_ON_STEP):
                        m.next = "DONE"
            with m.State("LATCH"):
                m.d.sync += self.ldac_n.eq(~self.ldac_n)
                wait(update_wait)
                with m.If(~self.ldac_n & setting_up):
                    m.next = "FETCH"
                with m.Elif(~self.ldac_n):
                    m.next = "DONE"
            with m.State("DONE"):
                m.d.sync += self.done.eq(1)
                m.next = "IDLE"
        return m

"""How fast the gateware latches patterns of 200 elements at 1 Mbaud, beside the wire's limit.

Times are the simulator's, so they are the same on any machine. The host answers at once: the
delays of a USB bridge and an operating system come on top.
"""

import numpy as np

from risctl.drivers.board_driver import BoardDriver
from risctl.drivers.link import Link
from risctl.drivers.port import TracedPort
from risctl.firmware_interface.gateware.design import Design
from risctl.simulation.gateware import SimulatedGateware
from risctl.surface.hardware import Hardware

CLOCKS_AND_SPI_HZ = ((12e6, 10e6), (36e6, 20e6))
PUSHES = 2
BITS_PER_BYTE = 10


def measure(clock_hz, spi_hz):
    hardware = Hardware.parse({"gateware": {"spi_hz": spi_hz}})
    design = Design.of(hardware, clock_hz)
    gateware, traffic = SimulatedGateware(design), []
    gateware.start_up()
    port = TracedPort(gateware, lambda *event: traffic.append(event))
    driver = BoardDriver(Link(port, design.baud, first_sequence=0))
    random, channels = np.random.default_rng(0), np.arange(hardware.channels)
    table = random.integers(hardware.lowest_code, hardware.highest_code, (len(channels), 4))
    driver.write_states(0 * channels, table)

    for kind in ("2-bit states", "16-bit codes"):
        traffic.clear()
        start_s, delays_s = gateware.now_s, []
        for _ in range(PUSHES):
            states = random.integers(0, 4, len(channels))
            codes = table[channels, states]
            if kind == "2-bit states":
                driver.write_states(states, table)
            else:
                driver.write_codes(codes)
            delays_s.append(gateware.dacs.latched_at_s[-1] - gateware.written_at_s)
            assert np.allclose(gateware.dacs.volts[channels], codes * hardware.dac.step_volts)
        out, back = (sum(len(data) for way, data in traffic if way == w) / PUSHES for w in "><")
        rate = PUSHES / (gateware.now_s - start_s)
        wire = design.baud / BITS_PER_BYTE / (out + back)
        print(
            f"| {clock_hz / 1e6:g}, {design.spi_hz / 1e6:g} | {kind} | {out:.0f}, {back:.0f} "
            f"| {1e6 * max(delays_s):.0f} | {rate:.0f} | {wire:.0f} |",
            flush=True,
        )
    assert not gateware.dacs.violations, gateware.dacs.violations


if __name__ == "__main__":
    print(
        "| Clock, SPI (MHz) | Push | Bytes out, back | Last byte to LDAC (µs) | Patterns/s "
        "| Wire's limit |\n|---|---|---|---|---|---|"
    )
    for clocks in CLOCKS_AND_SPI_HZ:
        measure(*clocks)

"""The open port of a board, and the simulated lab behind it if it is `sim://`."""

from risctl.drivers.port import Port, SerialPort, Trace, TracedPort
from risctl.simulation.lab import SimulatedLab
from risctl.simulation.setup import SimulationSetup, is_simulated
from risctl.surface.hardware import Hardware


def open_port(
    device: str, hardware: Hardware, trace: Trace | None
) -> tuple[Port, SimulatedLab | None]:
    lab = None
    port: Port
    if is_simulated(device):
        lab = SimulatedLab(hardware, SimulationSetup.from_address(device))
        port = lab.cable
    else:
        link = hardware.link
        port = SerialPort(device, round(link.baud), dtr=link.dtr, rts=link.rts)
    return (port if trace is None else TracedPort(port, trace)), lab

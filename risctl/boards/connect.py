"""`connect`: the one way to a board."""

from risctl.boards.bias_board import BiasBoard
from risctl.boards.board import Board
from risctl.boards.switch_board import SwitchBoard
from risctl.drivers.port import Trace
from risctl.errors import require_type
from risctl.surface.hardware import Hardware, hardware_for
from risctl.surface.response import Calibrated


def connect(
    device: str = "sim://",
    *,
    hardware: Hardware | None = None,
    calibration: Calibrated | None = None,
    driver: str | None = None,
    trace: Trace | None = None,
) -> Board:
    """Open a board and identify it. Nothing on it changes.

    Args:
        device: A port name, a pyserial URL, or `sim://?seed=S` for a board in this process.
        hardware: Limits, wiring and cell. Default: the default hardware, at the board's size.
        calibration: The measured cell, in place of the nominal one.
        driver: The board's protocol, `risctl` or `open-source-ris`. Default: the hardware's.
        trace: Called with ">" or "<" and the bytes sent or received.
    """
    require_type("hardware", hardware, Hardware, optional=True)
    hardware = hardware_for(driver, hardware)
    if hardware is None or not hardware.one_bit:
        return BiasBoard(device, hardware, calibration, trace)
    if calibration is not None:
        hardware.require_volts("A calibration")
    return SwitchBoard(device, hardware, trace)

"""`connect`: the one way to a board."""

from risctl.boards.board import Board
from risctl.drivers.port import Trace
from risctl.errors import InputError
from risctl.surface.hardware import Hardware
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
        driver: The board's protocol: `risctl`.
        trace: Called with ">" or "<" and the bytes sent or received.
    """
    if driver not in (None, "risctl"):
        raise InputError(f"There is no driver {driver!r}. Use risctl.")
    return Board(device, hardware, calibration, trace)

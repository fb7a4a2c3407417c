"""`risctl status`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from risctl.commands import _options as options
from risctl.commands._output import show_json
from risctl.commands._reports import SIMULATED

if TYPE_CHECKING:
    from risctl.arrays import Ints
    from risctl.boards.results import BoardStatus

_CODES_A_LINE = 10


@click.command("status")
@options.target_options
@options.json_option
def command(target: options.Target, as_json: bool) -> None:
    """Read back what the board holds."""
    with target.connect() as board:
        status = board.status()
    if as_json:
        show_json(status.to_dict())
    elif status.states is None:
        _show_codes(status)
    else:
        _show_switches(status, status.states.reshape(-1, board.hardware.panel.columns))
    if status.simulated:
        click.echo(SIMULATED, err=as_json)


def _show_codes(status: BoardStatus) -> None:
    codes, volts = status.dac_codes, status.bias_volts
    watchdog = f"{status.watchdog_ms} ms" if status.watchdog_ms else "off"
    click.echo(
        f"Board {status.serial:08X} on {status.device}: protocol {status.protocol_version}, "
        f"{len(codes)} channels, {status.dac_bits}-bit DAC\n"
        f"Limits {status.min_volts:.2f} to {status.max_volts:.2f} V, safe bias "
        f"{status.safe_volts:.2f} V, watchdog {watchdog}\n"
        f"Holds {volts.min():.2f} to {volts.max():.2f} V, latched by {status.latched_by}\n\n"
        "Channel  DAC codes"
    )
    for first in range(0, len(codes), _CODES_A_LINE):
        row = " ".join(f"{code:5d}" for code in codes[first : first + _CODES_A_LINE])
        click.echo(f"{first:7d}  {row}")


def _show_switches(status: BoardStatus, rows: Ints) -> None:
    serial = "" if status.serial is None else f" {status.serial}"
    supply = "" if status.supply_volts is None else f", external supply {status.supply_volts:.2f} V"
    click.echo(
        f"OpenSourceRIS{serial} on {status.device}: {status.summary}{supply}\n\n"
        "Seen from the front; 1 is on"
    )
    for row in rows:
        click.echo(" ".join(map(str, row)))

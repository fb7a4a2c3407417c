"""`risctl status`."""

import click

from risctl.commands import _options as options
from risctl.commands._output import show_json
from risctl.commands._reports import SIMULATED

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
        return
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
    if status.simulated:
        click.echo(SIMULATED)

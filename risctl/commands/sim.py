"""`risctl sim`."""

import time
from pathlib import Path
from typing import Any

import click

from risctl.commands import _options as options
from risctl.commands._output import show_json

_COUNT = click.IntRange(0)
_CHANCE = click.FloatRange(0, 1)


@click.command("sim")
@click.option("--seed", type=_COUNT, metavar="S", help="Which board to simulate.  [default: 0]")
@options.elements_option
@click.option("--dead", type=_COUNT, metavar="COUNT", help="Elements that reflect nothing.")
@click.option("--stuck", type=_COUNT, metavar="COUNT", help="Elements that ignore their bias.")
@click.option("--byte-faults", type=_CHANCE, metavar="P", help="Chance that a byte is damaged.")
@click.option("--resets", type=_CHANCE, metavar="P", help="Chance of a reset in each request.")
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=0,
    metavar="N",
    help="The board's TCP port on loopback.  [default: any free one]",
)
@options.hardware_option
@options.json_option
def command(port: int, hardware_file: Path | None, as_json: bool, **choices: Any) -> None:
    """Serve a simulated board until Ctrl-C.

    Other programs reach it on a pseudo-terminal or a loopback socket.
    """
    from risctl.simulation.lab import SimulatedLab
    from risctl.simulation.setup import SimulationSetup

    setup = SimulationSetup().replace(**choices)
    with SimulatedLab(options.read_hardware(hardware_file), setup, port) as lab:
        addresses = lab.addresses()
        if as_json:
            show_json(addresses)
        else:
            for name, address in addresses.items():
                click.echo(f"{name:18}{address or 'not on this system'}")
            click.echo(f"\nTry: risctl optimize --push --device {lab.serial or lab.socket}")
        click.echo(f"Simulating {lab.hardware.elements} elements. Ctrl-C stops it.", err=True)
        while True:
            time.sleep(1)

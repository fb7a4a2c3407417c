"""`risctl safe`."""

import click

from risctl.commands import _options as options
from risctl.commands._reports import report


@click.command("safe")
@options.target_options
@options.json_option
def command(target: options.Target, as_json: bool) -> None:
    """Put every element at the safe bias.

    That is the hardware file's, if it names one, or else the board's own. An OpenSourceRIS has
    every element switched off.
    """
    with target.connect() as board:
        report(None, board.safe(), as_json)

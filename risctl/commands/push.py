"""`risctl push`."""

from pathlib import Path

import click

from risctl.commands import _options as options
from risctl.commands._reports import report


@click.command("push")
@click.argument("file", type=options.FILE)
@click.option(
    "--as",
    "meaning",
    type=click.Choice(["states", "phases", "volts", "codes"]),
    help="FILE is a table of these. Phases are in degrees.",
)
@options.bits_option
@options.calibrated_target_options
@options.json_option
def command(
    file: Path, meaning: str | None, bits: int | None, target: options.Target, as_json: bool
) -> None:
    """Send a saved plan, or your own table, to the board.

    A table has one value an element: one column in reading order, or rows by columns as seen
    from the front.
    """
    import risctl
    from risctl.files.table import read_table

    if bits is not None and meaning != "states":
        raise click.UsageError("--bits goes with --as states.")
    if meaning is None:
        if file.suffix.lower() in (".csv", ".tsv", ".txt", ".dat"):
            raise click.UsageError(f"Say what {file} holds: --as states, phases, volts or codes.")
        plan = risctl.load_plan(file)
        plan.require_feasible()
        with target.connect() as board:
            report(plan, board.push(plan), as_json)
        return
    table = read_table(file)
    with target.connect() as board:
        if meaning == "states":
            pushed = board.push_states(table.values, bits, place=table.place)
        else:
            send = {
                "phases": board.push_phases,
                "volts": board.push_volts,
                "codes": board.push_codes,
            }
            pushed = send[meaning](table.values, place=table.place)
    report(None, pushed, as_json)

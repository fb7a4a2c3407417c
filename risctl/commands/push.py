"""`risctl push`."""

from dataclasses import replace
from pathlib import Path

import click

from risctl.commands import _options as options
from risctl.commands._reports import report


@click.command("push")
@click.argument("file", type=options.FILE)
@click.option(
    "--as",
    "meaning",
    type=click.Choice(["states", "phases", "volts", "codes"], case_sensitive=False),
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
    from the front. With no --hardware, a plan brings the hardware that it was made for.
    """
    if bits is not None and meaning != "states":
        raise click.UsageError("--bits goes with --as states.")
    if meaning is None:
        _push_plan(file, target, as_json)
    else:
        _push_table(file, meaning, bits, target, as_json)


def _push_plan(file: Path, target: options.Target, as_json: bool) -> None:
    from risctl.planning.plan_file import load_plan

    if file.suffix.lower() in (".csv", ".tsv", ".txt", ".dat"):
        raise click.UsageError(f"Say what {file} holds: --as states, phases, volts or codes.")
    plan = load_plan(file)
    plan.require_feasible()
    if target.hardware is None and target.driver in (None, plan.hardware.driver):
        # The driver and the baud rate are needed before the board can be handed the plan.
        target = replace(target, hardware=plan.hardware)
    with target.connect() as board:
        pushed = board.push(plan)
    report(plan, pushed, as_json)


def _push_table(
    file: Path, meaning: str, bits: int | None, target: options.Target, as_json: bool
) -> None:
    from risctl.boards.patterns import in_reading_order
    from risctl.files.table import read_table

    table = read_table(file)
    with target.connect() as board:
        table = table.holding(board.hardware.elements)
        values = in_reading_order(table.values, board.hardware, str(file))
        if meaning == "states":
            pushed = board.push_states(values, bits, place=table.place)
        else:
            send = {
                "phases": board.push_phases,
                "volts": board.push_volts,
                "codes": board.push_codes,
            }
            pushed = send[meaning](values, place=table.place)
    report(None, pushed, as_json)

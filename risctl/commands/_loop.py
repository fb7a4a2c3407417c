"""What the commands that measure share: their prompts, and their instruments as readers."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from risctl.commands._instruments import Instruments
from risctl.commands._options import FILE, Command, Target, elements_option
from risctl.commands._output import progress
from risctl.errors import DeviceError, InputError

if TYPE_CHECKING:
    from risctl.arrays import Complexes
    from risctl.boards.board import Board
    from risctl.drivers.instruments import Instrument
    from risctl.network.scenario import Scenario
    from risctl.simulation.remote import RemoteBench

SIMULATED = "This is a simulated board and bench: nothing real was driven."

resume_option = click.option(
    "--resume", is_flag=True, help="Carry on from the saved readings of an interrupted run."
)


def seed_option(help: str) -> Callable[[Command], Command]:
    return click.option("--seed", type=click.IntRange(0), metavar="S", help=help)


def network_options(command: Command) -> Command:
    """Passes `scenario_file`, `paths`, `seed` and `elements`."""
    for option in (
        elements_option,
        seed_option("For the order of the patterns. For another room, use sim://?seed=S."),
        click.option(
            "--paths",
            metavar="SIJ,...",
            help="Each path's S-parameter, in the order TX-RX, CU-BS, TX-BS, CU-RX.  [default: "
            "ports in the order TX 0, RX 0, TX 1, ..., CU 0, ..., BS]",
        ),
        click.argument("scenario_file", metavar="[SCENARIO.yaml]", type=FILE, required=False),
    ):
        command = option(command)
    return command


def journal_of(out: Path) -> Path:
    return out.with_name(f"{out.name}.journal")


@contextmanager
def resumable(out: Path) -> Iterator[None]:
    """Tell the user of a run that stops early that its readings are not lost."""
    try:
        yield
    except (KeyboardInterrupt, DeviceError):
        if (working := Path(f"{journal_of(out)}.unfinished")).exists():
            click.echo(f"The readings so far are in {working}. Carry on with --resume.", err=True)
        raise


class Display(ExitStack):
    """A progress bar that makes way for each prompt. `remedy` is for one that nobody answers."""

    def __init__(self, title: str, remedy: str) -> None:
        super().__init__()
        self._title, self._remedy = title, remedy
        self._bar: Callable[[int, int], None] | None = None

    def report(self, done: int, total: int) -> None:
        self._bar = self._bar or self.enter_context(progress(self._title))
        self._bar(done, total)

    def ask(self, request: str) -> None:
        self.close()
        self._bar = None
        click.echo(f"{request} Then press Enter.", err=True)
        if not sys.stdin.readline():
            raise InputError(f"Nobody answered. {self._remedy}")


def resized(target: Target, elements: int | None) -> Target:
    """The target with a panel of this many elements, if a number is given."""
    from risctl.simulation.setup import SimulationSetup, is_simulated
    from risctl.surface.hardware import Hardware

    if elements is None:
        return target
    if is_simulated(target.device):
        stated = SimulationSetup.from_address(target.device).elements
        if stated not in (None, elements):
            raise InputError(
                f"{target.device} has {stated} elements, not {elements}. Give one size."
            )
    return replace(target, hardware=(target.hardware or Hardware()).resized(elements))


@contextmanager
def connected(target: Target, frequency_hz: float | None = None) -> Iterator[Board]:
    """The board, refused before any prompt or journal if it is not the size of its hardware."""
    from risctl.simulation.setup import is_simulated
    from risctl.surface.hardware import Hardware

    # Hardware that is given keeps its size, and only sim:// needs a frequency beforehand.
    if frequency_hz is not None and is_simulated(target.device):
        hardware = target.hardware or Hardware()
        target = replace(target, hardware=hardware.replace(frequency_hz=frequency_hz))
    with target.connect() as board:
        if frequency_hz is not None:
            board.hardware = board.hardware.replace(frequency_hz=frequency_hz)
        found, needed = len(board.status().codes), board.hardware.channels
        if found < needed or (found > needed and not board.hardware.wiring.channels):
            raise InputError(
                f"The run needs {needed} channels, but the board on {board.device} has {found}. "
                "Use this panel's hardware file and size. Nothing was sent."
            )
        yield board


def with_simulated(target: Target, **keys: Any) -> Target:
    """On `sim://`, add these keys, unless the address has them or has keys that exclude them."""
    from risctl.simulation.setup import SimulationSetup, is_simulated

    if not is_simulated(target.device):
        return target
    setup = SimulationSetup.from_address(target.device)
    if setup.model_fields_set & set(keys):
        return target
    try:
        return replace(target, device=setup.replace(**keys).address)
    except InputError:
        return target


@dataclass(frozen=True)
class Source:
    """`inputs` names the instrument and its settings. `bench` is there if all is simulated."""

    inputs: dict[str, Any]
    bench: RemoteBench | None


@dataclass(frozen=True)
class PowerSource(Source):
    read_dbm: Callable[[], float]


@dataclass(frozen=True)
class GainSource(Source):
    """`scenario` is None for one path."""

    read: Callable[[], Complexes]
    scenario: Scenario | None


@contextmanager
def power_source(board: Board, instruments: Instruments) -> Iterator[PowerSource]:
    """A power meter, or a VNA if one is named. A VNA's level is |S|^2 in dB."""
    frequency_hz = board.hardware.frequency_hz
    for_vna = (instruments.vna, instruments.parameter, instruments.if_bandwidth_hz)
    if any(each is not None for each in (*for_vna, instruments.source_power_dbm)):
        if instruments.power_meter:
            raise click.UsageError("Give --power-meter, or --vna with its settings, but not both.")
        with instruments.open_vna(board) as vna:
            vna.configure(sweep := instruments.sweep(frequency_hz))
            inputs = _described(vna, instruments) | {"parameters": list(sweep.parameters)}
            bench = _bench(board, vna, instruments.vna)
            yield PowerSource(inputs, bench, lambda: decibels(abs(vna.read()[0, 0])))
    else:
        with instruments.open_power_meter(board) as meter:
            meter.configure(frequency_hz)
            inputs = _described(meter, instruments)
            bench = _bench(board, meter, instruments.power_meter)
            yield PowerSource(inputs, bench, lambda: decibels(max(1e3 * meter.read_w(), 0) ** 0.5))


@contextmanager
def gain_source(
    target: Target,
    instruments: Instruments,
    scenario_file: Path | None,
    paths: str | None,
    elements: int | None,
    one_at_a_time: bool = False,
) -> Iterator[tuple[Board, GainSource]]:
    """The board, and a VNA that reads every path of the network, or the one that is cabled."""
    from risctl.network.scenario import load_scenario

    scenario = load_scenario(scenario_file) if scenario_file else None
    if paths and (instruments.parameter or one_at_a_time):
        raise click.UsageError("--paths goes with neither --parameter nor --one-at-a-time.")
    elements = elements or (scenario.elements if scenario else None)
    target = with_simulated(resized(target, elements), elements=elements)
    one_path = instruments.parameter or (paths and len(_names(paths)) == 1)
    if scenario_file or one_at_a_time or not one_path:
        target = with_simulated(target, network=str(scenario_file or "paper"))
    with target.connect() as board, instruments.open_vna(board) as vna:
        bench = _bench(board, vna, instruments.vna)
        if bench and (one_at_a_time or not one_path):
            scenario = _scenario_on(bench, scenario)
        parameters = None if one_at_a_time else _parameters(scenario, paths, instruments)
        sweep = instruments.sweep(board.hardware.frequency_hz, parameters=parameters)
        vna.configure(sweep)
        inputs = _described(vna, instruments) | {"parameters": list(sweep.parameters)}
        yield board, GainSource(inputs, bench, lambda: vna.read()[:, 0], scenario)


def decibels(amplitude: float) -> float:
    return 20 * math.log10(amplitude) if amplitude > 0 else -math.inf


def measured_path(source: Source) -> int | None:
    """Which of a simulated bench's paths a single reading is of, if that is plain."""
    names = source.bench.parameters if source.bench else ()
    first = source.inputs.get("parameters", names[:1] or [None])[0]
    return names.index(first) if first in names else None


def _described(instrument: Instrument, instruments: Instruments) -> dict[str, Any]:
    return {
        "instrument": str(instrument.identity),
        "if_bandwidth_hz": instruments.if_bandwidth_hz,
        "source_power_dbm": instruments.source_power_dbm,
    }


def _bench(board: Board, instrument: Instrument, address: str | None) -> RemoteBench | None:
    from risctl.simulation.remote import bench_behind

    bench = bench_behind(instrument) if board.simulated else None
    if bench and board.lab and address:
        raise InputError(
            f"{address} is on the bench of another simulator than {board.device}. Give that one's "
            "board as --device."
        )
    if bench:
        # A run that was killed may have left `risctl sim` otherwise.
        bench.set_scene("panel")
        bench.select_path(None)
    return bench


def _scenario_on(bench: RemoteBench, scenario: Scenario | None) -> Scenario | None:
    from risctl.control.network import scenario_of_size

    size = bench.size
    if scenario is None:
        return scenario_of_size(*size) if size else None
    if (wanted := (scenario.link_count, scenario.user_count)) != (size or (0, 1)):
        found = "{} D2D links and {} cellular users".format(*size) if size else "a single path"
        raise InputError(
            f"The scenario has {wanted[0]} D2D links and {wanted[1]} cellular users, but the "
            f"simulated bench has {found}. Start `risctl sim --network SCENARIO.yaml`."
        )
    return scenario


def _names(paths: str) -> list[str]:
    return paths.replace(",", " ").split()


def _parameters(
    scenario: Scenario | None, paths: str | None, instruments: Instruments
) -> list[str] | None:
    from risctl.drivers.instruments.sweep import parameter_name
    from risctl.simulation.couplings import network_ports

    ports = network_ports(scenario.link_count, scenario.user_count) if scenario else [(2, 1)]
    given = _names(paths) if paths else None
    given = [instruments.parameter] if instruments.parameter else given
    if given is not None and len(given) != len(ports):
        raise InputError(
            f"Paths in the network: {len(ports)}. S-parameters given: {len(given)}. Give the "
            "network's scenario, and to --paths one S-parameter for each of its paths."
        )
    return given or [parameter_name(*each) for each in ports]

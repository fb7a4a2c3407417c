"""`risctl optimize --push`, from channels to a board, as a user runs it."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest

import risctl
from tests.reference import random_hops


@pytest.mark.parametrize("route", ["serial", "socket"])
def test_a_second_process_reads_back_the_pushed_codes(spawn, run_json, route):
    if route == "serial" and sys.platform == "win32":
        pytest.skip("no pseudo-terminals")
    device = json.loads(spawn("sim", "--json", "--seed", 3).stdout.readline())[route]
    pushed = run_json("optimize", "--push", "--device", device)
    status = json.loads(spawn("status", "--device", device, "--json").communicate()[0])
    assert status["dac_codes"] == pushed["dac_codes"]
    assert len(set(status["dac_codes"])) == 4
    in_process = run_json("optimize", "--push", "--device", "sim://?seed=3")
    assert pushed["delivered_spectral_efficiency"] == in_process["delivered_spectral_efficiency"]


def test_the_default_output_says_what_was_planned_and_where_it_went(run, tmp_path):
    output = run("optimize", "--push", "--bound", "--plot", "plan.png").stdout
    for part in ("CU 3", "D2D 1", "SINR", "with no surface", "no plan can exceed", "to sim://"):
        assert part in output
    assert "nothing real was driven" in output
    assert (tmp_path / "plan.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("surface", ["cell", "discrete", "continuous", "ideal"])
def test_a_saved_plan_pushes_the_same_codes_inside_the_limits(run_json, surface):
    first = run_json(
        "optimize", "--elements", 30, "--surface", surface, "--push", "--out", "p.json"
    )
    assert run_json("push", "p.json") == first
    assert first["verified"]
    assert all(787 <= code <= 57868 for code in first["dac_codes"])
    assert first["bias_volts"] == [10 * code / 65536 for code in first["dac_codes"]]


def test_json_is_what_the_python_api_gives(run_json, tmp_path):
    np.savez(tmp_path / "room.npz", **random_hops(0, 2, 3, 20))
    printed = run_json(
        "optimize", "--channels", "room.npz", "--bits", 3, "--min-rate", 1, "--bound"
    )
    plan = risctl.optimize(risctl.load_channels("room.npz"), bits=3, min_rate=1, bound=True)
    assert printed == plan.to_dict()
    assert printed.keys() >= {
        *("feasible", "pairing", "power_d2d_w", "power_cu_w", "reflection", "states"),
        *("spectral_efficiency", "energy_efficiency", "history", "upper_bound"),
    }


def test_an_infeasible_problem_exits_3_and_sends_nothing(run, ris_sim):
    result = run("optimize", "--min-rate", 30, "--push", "--device", ris_sim.socket, status=3)
    assert re.search(r"CU 0 gets [\d.]+ bps/Hz, [\d.]+ short of its minimum of 30", result.stderr)
    assert ris_sim.cable.bytes_written == 0


def test_the_files_of_init_hold_the_defaults_and_flags_override_them(run, run_json):
    run("init")
    run("init", status=2)
    files = ("optimize", "scenario.yaml", "--hardware", "hardware.yaml")
    assert run_json(*files) == run_json("optimize")
    quieter = run_json(*files, "--p-max-dbm", 10, "--elements", 12)
    assert (max(quieter["power_cu_w"]), len(quieter["states"])) == (pytest.approx(0.01), 12)


@pytest.mark.parametrize(
    "arguments",
    [
        ("missing.yaml",),
        ("--channels", "missing.npz"),
        ("--bits", 11),
        ("--min-rate", "nan"),
        ("--time-budget", "nan"),
        ("--out", "no/folder.json"),
        ("--plot", "plan.doc"),
        ("--bits", "best", "--objective", "se"),
    ],
)
def test_bad_input_exits_2_and_sends_nothing(run, ris_sim, arguments):
    run("optimize", *arguments, "--push", "--device", ris_sim.socket, status=2)
    assert ris_sim.cable.bytes_written == 0


def test_a_result_never_replaces_an_input(run, tmp_path):
    np.savez(tmp_path / "room.npz", **random_hops(0))
    run("optimize", "--out", "./room.npz", "--channels", "room.npz", status=2)
    run("optimize", "--channels", "room.npz", "--out", "plan.json")
    run("optimize", "--channels", "room.npz", "--start", "plan.json", "--out", "plan.json")


def test_an_interrupt_that_python_would_drop_still_ends_the_command():
    code = """
import time, risctl.cli, risctl.commands.power
class Callback:
    def __del__(self): raise KeyboardInterrupt
def work(**_):
    Callback()
    for _ in range(999): time.sleep(0.01)
risctl.commands.power.command.callback = work
risctl.cli.main()
"""
    result = subprocess.run([sys.executable, "-c", code, "power"], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (130, "Interrupted.\n")


def test_help_loads_no_slow_library():
    code = (
        "import sys; from risctl.cli import cli; cli(['--help'], standalone_mode=False)\n"
        "print({'numpy', 'pydantic', 'rich', 'yaml', 'serial'} & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "optimize" in output
    assert output.splitlines()[-1] == "set()"

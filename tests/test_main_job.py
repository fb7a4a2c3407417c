"""`risctl optimize --push`, from channels to a board, as a user runs it."""

import json
import sys

import pytest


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

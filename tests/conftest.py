import json
import subprocess
import sys

import pytest
from click.testing import CliRunner
from hypothesis import settings

from risctl.cli import cli

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture
def run(tmp_path, monkeypatch):
    """`run("optimize", "--push", status=0)`: the command line, in-process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments, status=0, input=None):
        words = [str(argument) for argument in arguments]
        result = CliRunner().invoke(cli, words, input=input, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return invoke


@pytest.fixture
def run_json(run):
    return lambda *arguments, **how: json.loads(run(*arguments, "--json", **how).stdout)


@pytest.fixture
def spawn(tmp_path):
    """`spawn("sim", "--json")`: the command line as a process, killed when the test ends."""
    processes = []

    def start(*arguments):
        command = [sys.executable, "-m", "risctl", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
        processes.append(subprocess.Popen(command, cwd=tmp_path, text=True, **pipes))
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()

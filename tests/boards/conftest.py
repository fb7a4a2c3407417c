import pytest

import risctl
from risctl.boards import board as board_module
from risctl.drivers.port import TracedPort


@pytest.fixture
def plug(monkeypatch):
    """`plug(port)`: every device name then leads to `port`, as if to a real board."""

    def plug(port):
        def open_port(device, hardware, trace):
            return (TracedPort(port, trace) if trace else port), None

        monkeypatch.setattr(board_module, "open_port", open_port)
        return "COM7"

    return plug


@pytest.fixture(scope="session")
def channels():
    """12 elements, on which the paper's limits are easy to meet."""
    return risctl.draw_channels(seed=1, elements=12)

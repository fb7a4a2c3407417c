import numpy as np
import pytest

from risctl.firmware_interface.frames import Frame
from risctl.firmware_interface.messages import Opcode

PATTERN = np.full(19, 30_000)


@pytest.fixture
def bench(python_board):
    bench = python_board(gateware={"watchdog_s": "2 s"}, bias={"safe_volts": 5})
    bench.driver.write_codes(PATTERN)
    return bench


def test_silence_brings_the_safe_bias_with_no_further_byte(bench):
    bench.sleep(1.999)
    assert bench.board.bias_volts() == pytest.approx(4.578, abs=0.06)
    bench.sleep(0.003)
    assert bench.board.bias_volts() == pytest.approx(5, abs=0.06)
    assert bench.board.codes.tolist() == [32768] * 19
    bench.sleep(10)
    assert bench.board.latches == 2
    assert bench.driver.read_codes()[1] == "watchdog"


def test_a_late_request_does_not_save_the_pattern(bench):
    bench.sleep(2.1)
    assert bench.driver.read_codes()[1] == "watchdog"


def test_noise_is_silence_but_a_refused_request_is_not(bench):
    bench.sleep(1.5)
    bench.board.receive(Frame(0x48, 0).encode())
    bench.sleep(1.5)
    bench.board.receive(b"noise" + Frame(Opcode.STATUS, 0).encode()[:-2] + b"\0")
    assert bench.board.codes.tolist() == PATTERN.tolist()
    bench.sleep(0.6)
    assert bench.board.codes.tolist() == [32768] * 19


def test_a_board_at_its_safe_bias_is_left_alone(bench):
    bench.driver.safe()
    bench.sleep(10)
    assert bench.driver.read_codes()[1] == "safe"


def test_by_default_the_pattern_stays(python_board):
    bench = python_board()
    bench.driver.write_codes(PATTERN)
    bench.sleep(1e6)
    assert bench.board.codes.tolist() == PATTERN.tolist()


def test_the_bias_has_arrived_exactly_after_the_settling_time(python_board):
    bench = python_board()
    bench.driver.write_codes(PATTERN)
    final = bench.board.panel.bias_volts(PATTERN)
    bench.sleep(0.5e-3)
    assert (final - bench.board.bias_volts()) / 4.458 == pytest.approx(0.031, abs=0.002)
    bench.sleep(0.5e-3)
    assert np.array_equal(bench.board.bias_volts(), final)

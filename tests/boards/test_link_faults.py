"""Bad links, busy ports and wrong devices. `benchmarks/link_faults.py` runs the long version."""

import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest

import risctl
from benchmarks import link_faults
from risctl import DeviceError, Hardware
from risctl.drivers import link, open_source_ris, port
from risctl.drivers.board_driver import BoardDriver
from risctl.drivers.link import Link, RefusedError
from risctl.drivers.port import StateUnknownError
from risctl.firmware_interface.frames import Frame, FrameDecoder
from risctl.firmware_interface.messages import REPLY, Opcode, pack_codes, pattern_crc
from risctl.simulation.board import SimulatedBoard
from risctl.simulation.cable import SimulatedCable
from risctl.simulation.setup import SimulationSetup

HOSTS = [link_faults.RisctlHost, link_faults.OpenSourceRisHost]
DRIVERS = ["risctl", "open-source-ris"]
CODES = np.arange(1000, 1200)

needs_terminals = pytest.mark.skipif(sys.platform == "win32", reason="no pseudo-terminals")


class Tampered:
    """A simulated board whose replies pass through `change(opcode, payload)`. None drops one."""

    def __init__(self, change):
        self.board = SimulatedBoard(Hardware(), SimulationSetup())
        self.cable = SimulatedCable(self, SimulationSetup())
        self._change = change

    def receive(self, data):
        replies = FrameDecoder().feed(self.board.receive(data))
        changed = [r._replace(payload=self._change(r.opcode & ~REPLY, r.payload)) for r in replies]
        return b"".join(reply.encode() for reply in changed if reply.payload is not None)

    def driver(self):
        return BoardDriver(Link(self.cable, 1_000_000))


def on(wanted, change):
    return Tampered(lambda opcode, payload: change(payload) if opcode == wanted else payload)


@pytest.mark.parametrize("host", HOSTS)
@pytest.mark.parametrize("condition", link_faults.CONDITIONS)
def test_a_sample_of_faulted_pushes_breaks_no_promise(host, condition):
    tally = link_faults.run(host, condition, 30 if condition == link_faults.RARE_DAMAGE else 150)
    assert link_faults.broken_promises(host, condition, tally) == []
    assert tally.succeeded > tally.pushes / 2


def test_every_kind_of_fault_is_injected():
    assert set(link_faults.run(HOSTS[0], "all at once", 300).faults) == {
        *("dropped", "flipped", "doubled", "late"),
        *("boot noise", "reset", "unplugged", "host killed"),
    }


def test_the_judge_catches_a_host_that_does_not_read_back(monkeypatch):
    monkeypatch.setattr(open_source_ris.OpenSourceRisDriver, "_holds", lambda *arguments: True)
    tally = link_faults.run(HOSTS[1], "1 byte in 300", 300)
    assert "a false success" in link_faults.broken_promises(HOSTS[1], "1 byte in 300", tally)


def test_the_judge_catches_a_board_that_latches_anything(monkeypatch):
    class Careless(SimulatedBoard):
        def receive(self, data):
            reply = super().receive(data)
            if len(data) > 100:
                self.codes[0] = 0
            return reply

    monkeypatch.setattr(link_faults, "simulated_device", Careless)
    broken = link_faults.broken_promises(
        HOSTS[0], "resets", link_faults.run(HOSTS[0], "resets", 20)
    )
    assert {"a mixed pattern", "a code outside the limits"} <= set(broken)


def test_the_same_seed_gives_the_same_faults():
    first, second, other = (link_faults.run(HOSTS[0], "all at once", 50, s) for s in (1, 1, 2))
    assert first == second != other


def test_a_lost_reply_is_retried():
    lost = iter([True, True])
    tampered = on(Opcode.COMMIT, lambda payload: None if next(lost, False) else payload)
    tampered.driver().write_codes(CODES)
    assert tampered.board.codes.tolist() == CODES.tolist()
    assert tampered.cable.waited_s == pytest.approx(0.5, abs=0.01)


def test_a_refusal_is_not_retried():
    tampered = on(Opcode.STAGE, lambda payload: b"\x04")
    driver = tampered.driver()
    with pytest.raises(RefusedError, match="refused STAGE: code out of limits"):
        driver.write_codes(CODES)
    assert (tampered.cable.writes, tampered.board.latches) == (2, 0)


@pytest.mark.parametrize(
    ("opcode", "change", "words"),
    [
        (Opcode.STAGE, lambda payload: None, "No reply"),
        (Opcode.COMMIT, lambda payload: None, "No reply"),
        (Opcode.COMMIT, lambda payload: bytes(5), "latched other codes"),
        (Opcode.COMMIT, lambda payload: payload[:3], "sent 2 bytes of a reply that has 4"),
        (Opcode.COMMIT, lambda payload: b"\x05", "keeps losing what it is sent"),
    ],
)
def test_a_push_with_no_proof_says_that_the_state_is_unknown(opcode, change, words):
    with pytest.raises(StateUnknownError, match=f"{words}.*state is unknown"):
        on(opcode, change).driver().write_codes(CODES)


def test_a_reply_to_an_earlier_host_is_not_taken_for_proof():
    deaf = on(Opcode.COMMIT, lambda payload: None)
    proof = Frame(Opcode.COMMIT | REPLY, 99, b"\0" + pattern_crc(CODES).to_bytes(4, "little"))
    receive = deaf.receive
    deaf.receive = lambda data: receive(data) + proof.encode()
    with pytest.raises(StateUnknownError):
        BoardDriver(Link(deaf.cable, 1_000_000, first_sequence=100)).write_codes(CODES)


def test_a_read_back_that_the_boards_own_crc_denies_is_not_reported():
    with pytest.raises(DeviceError, match="state is unknown"):
        on(Opcode.READ, lambda payload: payload[:-1] + b"\x7f").driver().read_codes()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 2}, "protocol version 2"),
        ({"channels": 0}, "misreports"),
        ({"dac_bits": 200}, "misreports"),
        ({"safe_code": 0}, "misreports"),
    ],
)
def test_a_board_that_makes_no_sense_is_not_driven(change, words):
    identity = SimulatedBoard(Hardware(), SimulationSetup()).identity._replace(**change)
    with pytest.raises(DeviceError, match=words):
        on(Opcode.IDENTIFY, lambda payload: b"\0" + identity.pack()).driver()


def test_the_tables_are_loaded_again_after_a_reset():
    with risctl.connect() as board:
        first = board.push_states(np.arange(200) % 4)
        board.lab.board.reset()
        assert board.status().latched_by == "power-up"
        board.push_states(np.arange(200) % 4)
        assert board.lab.board.codes.tolist() == first.dac_codes.tolist()


def test_after_a_host_dies_at_any_byte_the_next_one_finds_a_whole_pattern(ris_sim):
    stage = Frame(Opcode.STAGE, 1, bytes(2) + pack_codes(CODES))
    commit = Frame(Opcode.COMMIT, 2, pattern_crc(CODES).to_bytes(4, "little"))
    stream, found = stage.encode() + commit.encode(), set()
    for cut in range(len(stream) + 1):
        ris_sim.board.reset()
        ris_sim.cable.write(stream[:cut])
        found.add(tuple(BoardDriver(Link(ris_sim.cable, 1_000_000)).read_codes()[0]))
    assert found == {(787,) * 200, tuple(CODES)}


@needs_terminals
@pytest.mark.parametrize("driver", DRIVERS)
def test_a_killed_process_frees_its_busy_port_for_the_next(make_ris_sim, run, driver):
    device = make_ris_sim(Hardware(driver=driver)).serial
    half = {"risctl": Frame(Opcode.STAGE, 1, bytes(402)).encode()[:200]}.get(driver, b"!0xFF")
    program = (
        f"import serial; port = serial.Serial({device!r}, exclusive=True); port.write({half!r}); "
        "print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as host:
        host.stdout.readline()
        busy = run("safe", "--device", device, "--driver", driver, status=1)
        host.kill()
    assert "another program is using it" in busy.stderr
    assert "verified" in run("safe", "--device", device, "--driver", driver).stdout


@needs_terminals
@pytest.mark.parametrize("driver", DRIVERS)
def test_a_real_port_that_vanishes_leaves_the_state_unknown(make_ris_sim, driver):
    lab = make_ris_sim(Hardware(driver=driver))
    with risctl.connect(lab.serial, driver=driver) as board:
        lab.close()
        with pytest.raises(StateUnknownError, match=r"Lost .*Check the cable.*state is unknown"):
            board.safe()


@pytest.mark.parametrize(("driver", "other"), [DRIVERS, DRIVERS[::-1]])
def test_the_other_kind_of_board_is_left_as_it_was(make_ris_sim, plug, run, driver, other):
    lab = make_ris_sim(Hardware(driver=other))
    failed = run("safe", "--device", plug(lab.cable), "--driver", driver, status=1)
    assert "No reply" in failed.stderr
    assert "--driver" in failed.stderr
    assert lab.board.latches == 0
    assert lab.cable.waited_s < 5


@pytest.mark.parametrize("driver", DRIVERS)
def test_a_device_that_never_stops_talking_does_not_hang_the_host(monkeypatch, plug, driver):
    class Receiver:
        name, now_s = "COM7", 0.0
        write = close = staticmethod(lambda *data: None)

        def read(self, timeout_s):
            self.now_s += 0.01
            assert self.now_s < 5
            return b"$GPGGA,123519,4807.038,N\r\n\0"

    receiver = Receiver()
    monkeypatch.setattr(port, "time", type("Clock", (), {"monotonic": lambda: receiver.now_s}))
    with pytest.raises(DeviceError, match=r"sent \d+ bytes, but no reply"):
        risctl.connect(plug(receiver), driver=driver)


@pytest.mark.parametrize("driver", DRIVERS)
def test_an_echo_is_not_a_board(monkeypatch, run, driver):
    monkeypatch.setattr(link, "REPLY_TIMEOUTS_S", (0.01, 0.01))
    monkeypatch.setattr(open_source_ris, "REPLY_TIMEOUT_S", 0.01)
    failed = run("status", "--device", "loop://", "--driver", driver, status=1)
    assert "but no reply" in failed.stderr


@needs_terminals
def test_a_name_that_is_no_port_gets_a_hint(run, tmp_path):
    (tmp_path / "notes.txt").write_text("keep")
    assert "no such port" in run("status", "--device", tmp_path / "ttyUSB9", status=1).stderr
    assert "not a serial port" in run("safe", "--device", "notes.txt", status=1).stderr
    assert (tmp_path / "notes.txt").read_text() == "keep"
    assert "Give a port name" in run("status", "--device", "nothing://here", status=2).stderr


@pytest.mark.parametrize(("driver", "raised"), [("risctl", False), ("open-source-ris", True)])
def test_the_control_lines_suit_the_driver(monkeypatch, driver, raised):
    lines = []

    def refuse(serial):
        lines.append((serial.dtr, serial.rts))
        raise OSError("stop here")

    monkeypatch.setattr("serial.urlhandler.protocol_loop.Serial.open", refuse)
    with pytest.raises(DeviceError, match="stop here"):
        risctl.connect("loop://", driver=driver)
    assert lines == [(raised, raised)]


def test_trace_shows_the_frames_on_standard_error(run):
    result = run("safe", "--trace", "--json")
    lines = [line for line in result.stderr.splitlines() if line[0] in "<>"]
    frames = [(line[0], *FrameDecoder().feed(bytes.fromhex(line[1:]))) for line in lines]
    assert [(way, frame.opcode) for way, frame in frames] == [
        (">", Opcode.IDENTIFY),
        ("<", Opcode.IDENTIFY | REPLY),
        (">", Opcode.SAFE),
        ("<", Opcode.SAFE | REPLY),
    ]
    assert result.stdout.startswith("{")


@pytest.mark.parametrize("description", [None, b'{"mine": 1}'])
def test_someone_elses_simulator_is_driven_as_a_real_board(plug, description):
    device = SimulatedBoard(Hardware(), SimulationSetup())
    device._description = description
    if description is None:
        del device._handlers[Opcode.DESCRIBE_SIMULATION]
    with risctl.connect(plug(SimulatedCable(device, SimulationSetup()))) as board:
        board.push_codes(CODES)
        assert board.truth is None
    assert device.codes.tolist() == CODES.tolist()


@pytest.mark.parametrize("address", ["socket://127.0.0.1", "socket://127.0.0.1:x", "rfc2217://"])
def test_a_malformed_url_is_bad_input(run, address):
    assert "socket://HOST:PORT" in run("status", "--device", address, status=2).stderr


@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.parametrize("pushes_again", [False, True])
def test_ctrl_c_in_a_push_says_that_the_state_is_unknown(
    monkeypatch, recwarn, driver, pushes_again
):
    def interrupt(timeout_s):
        monkeypatch.undo()
        raise KeyboardInterrupt

    with suppress(KeyboardInterrupt), risctl.connect(driver=driver) as board:
        monkeypatch.setattr(board.lab.cable, "read", interrupt)
        try:
            board.safe()
        finally:
            if pushes_again:
                board.safe()
    assert any("state is unknown" in str(each.message) for each in recwarn) != pushes_again

import numpy as np
import pytest

import risctl
from risctl.firmware_interface.frames import FrameDecoder
from risctl.firmware_interface.messages import Opcode, pattern_crc


@pytest.mark.parametrize("states", [np.zeros(200), np.full(200, 3), np.arange(200) * 7 // 3 % 4])
def test_a_two_bit_push_of_200_elements_is_one_round_trip_of_at_most_80_bytes(states):
    traffic = []
    with risctl.connect("sim://", trace=lambda *event: traffic.append(event)) as board:
        board.push_states(np.ones(200), 2)  # Loads the tables.
        traffic.clear()
        board.push_states(states, 2)
        latched = board.lab.board.codes
        due = board.states(2).volts[0][states.astype(int)]

    assert [direction for direction, _ in traffic] == [">", "<"]
    (_, sent), (_, received) = traffic
    assert len(sent) <= 80
    (request,), (reply,) = FrameDecoder().feed(sent), FrameDecoder().feed(received)
    assert request.opcode == Opcode.APPLY
    assert reply.payload == b"\0" + pattern_crc(latched).to_bytes(4, "little")
    assert latched * 10 / 65536 == pytest.approx(due, abs=10 / 65536)


def test_the_tables_outlast_the_connection(ris_sim):
    with risctl.connect(ris_sim.socket) as board:
        board.push_states(np.ones(200), 2)
    with risctl.connect(ris_sim.socket) as board:
        before = ris_sim.cable.bytes_written
        board.push_states(np.arange(200) % 4, 2)
        assert 0 < ris_sim.cable.bytes_written - before <= 80

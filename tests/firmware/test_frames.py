import zlib
from itertools import pairwise

import numpy as np
import pytest
from cobs import cobs
from hypothesis import example, given
from hypothesis import strategies as st

from risctl.firmware_interface import messages
from risctl.firmware_interface.frames import OVERHEAD, Frame, FrameDecoder

# Runs of about 254 bytes with no zero are where COBS changes its form.
payloads = st.binary(max_size=40) | st.builds(
    lambda run, tail: b"\x07" * run + tail, st.integers(245, 260), st.binary(max_size=3)
)
frames = st.builds(Frame, st.integers(0, 0xFF), st.integers(0, 0xFFFF), payloads)


def decode(*chunks, max_payload=4096):
    decoder = FrameDecoder(max_payload)
    return [frame for chunk in chunks for frame in decoder.feed(chunk)], decoder.damaged


@given(st.lists(frames, max_size=4), st.lists(st.integers(0, 600), max_size=8))
def test_frames_come_back_however_the_stream_is_cut(sent, cuts):
    stream = b"".join(frame.encode() for frame in sent)
    chunks = [stream[start:end] for start, end in pairwise([0, *sorted(cuts), None])]
    assert decode(*chunks) == (sent, 0)


@given(frames)
def test_a_frame_has_zeros_only_at_its_ends_and_little_overhead(frame):
    encoded, body = frame.encode(), OVERHEAD + len(frame.payload)
    assert [place for place, byte in enumerate(encoded) if not byte] == [0, len(encoded) - 1]
    assert len(encoded) <= body + 3 + body // 254


@given(st.binary(max_size=600), frames)
def test_noise_yields_nothing_and_does_not_hide_the_next_frame(noise, frame):
    assert decode(noise, frame.encode())[0] == [frame]


@given(frames, frames, st.data())
def test_a_frame_that_was_cut_off_costs_only_itself(cut, whole, data):
    length = data.draw(st.integers(2, len(cut.encode()) - 2))
    assert decode(cut.encode()[:length], whole.encode()) == ([whole], 1)


@given(st.builds(Frame, st.integers(0, 0xFF), st.integers(0, 0xFFFF), st.binary(max_size=12)))
@example(Frame(0, 0, bytes(4)))
def test_every_flipped_dropped_or_doubled_byte_is_caught(frame):
    sent = frame.encode()
    for place in range(1, len(sent) - 1):
        flipped = [bytes([sent[place] ^ 1 << bit]) for bit in range(8)]
        for damage in (b"", 2 * sent[place : place + 1], *flipped):
            found, damaged = decode(sent[:place] + damage + sent[place + 1 :])
            assert not found
            assert damaged


@pytest.mark.parametrize("fill", [b"\0", b"\xff"])
@pytest.mark.parametrize("step", [1, 7, 10_000])
@pytest.mark.parametrize("length", [299, 300, 301, 2000])
def test_the_payload_limit_is_exact(fill, step, length):
    frame = Frame(1, 2, fill * length)
    stream = frame.encode()
    chunks = [stream[start : start + step] for start in range(0, len(stream), step)]
    assert decode(*chunks, max_payload=300) == (([frame], 0) if length <= 300 else ([], 1))


@pytest.mark.parametrize("length", range(3))
def test_a_right_crc_does_not_make_up_for_a_short_header(length):
    body = b"\1" * length
    assert decode(cobs.encode(body + zlib.crc32(body).to_bytes(4, "little")), b"\0") == ([], 1)


def test_a_stream_with_no_delimiter_is_not_hoarded():
    decoder, frame = FrameDecoder(64), Frame(1, 2)
    for _ in range(100):
        assert not decoder.feed(b"x" * 1000)
    assert len(decoder._pending) < 200
    assert decoder.feed(frame.encode()) == [frame]


@given(st.integers(1, 10), st.data())
def test_states_are_the_digits_of_one_little_endian_number(bits, data):
    states = data.draw(st.lists(st.integers(0, 2**bits - 1), min_size=1, max_size=40))
    number = sum(state << bits * channel for channel, state in enumerate(states))
    packed = number.to_bytes(messages.packed_length(len(states), bits), "little")
    assert messages.pack_states(np.array(states), bits) == packed
    assert messages.unpack_states(packed, len(states), bits).tolist() == states


@pytest.mark.parametrize("code", [-1, 0x10000])
def test_a_code_is_never_wrapped_into_16_bits(code):
    with pytest.raises(ValueError, match="16 bits"):
        messages.pack_codes(np.array([1000, code]))

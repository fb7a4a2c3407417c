"""docs/protocol.md is what firmware is written from, so its bytes and tables must be right."""

import re
import struct
from pathlib import Path

import numpy as np
import pytest

from risctl.drivers.board_driver import BoardDriver
from risctl.drivers.link import Link, RefusedError
from risctl.firmware_interface import messages
from risctl.firmware_interface.gateware.design import Design
from risctl.firmware_interface.messages import Identity, Opcode, Source, Status
from risctl.simulation.gateware import SimulatedGateware
from risctl.surface.hardware import Hardware

PAGE = (Path(__file__).parents[2] / "docs" / "protocol.md").read_text("utf-8")
EXCHANGES = [tuple(map(bytes.fromhex, pair)) for pair in re.findall(r"^> (.*)\n< (.*)", PAGE, re.M)]


def crc_by_the_page(data):
    crc, reflected = 0xFFFFFFFF, int(f"{0x04C11DB7:032b}"[::-1], 2)
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ reflected * (crc & 1)
    return crc ^ 0xFFFFFFFF


def unstuff_by_the_page(frame):
    rest, data = frame[1:-1], b""
    while rest:
        count, block, rest = rest[0], rest[1 : rest[0]], rest[rest[0] :]
        data += block + b"\0" * bool(rest and count != 255)
    return data


def test_the_vectors_follow_from_the_pages_own_words():
    bodies = [[unstuff_by_the_page(frame) for frame in pair] for pair in EXCHANGES]
    for request, reply in bodies:
        assert reply[:3] == bytes([request[0] + 0x80]) + request[1:3]
        for body in (request, reply):
            assert crc_by_the_page(body[:-4]) == int.from_bytes(body[-4:], "little")
    assert {request[0] for request, _ in bodies} == set(Opcode) - {Opcode.DESCRIBE_SIMULATION}
    for codes in ((0x1000, 0x2000, 0x3000, 0x4000), (0x2201, 0x3302, 0x4403, 0x1104), (787,) * 4):
        assert f"0x{crc_by_the_page(struct.pack('<4H', *codes)):08X}" in PAGE


def test_the_driver_sends_exactly_the_vectors():
    script, waiting = list(EXCHANGES), []

    class Transcript:
        name = "the page"

        def write(self, data):
            request, reply = script.pop(0)
            assert data == request
            waiting.append(reply)

        def read(self, timeout_s):
            return waiting.pop()

    link = Link(Transcript(), 1_000_000, first_sequence=1)
    driver = BoardDriver(link)
    assert driver.identity == Identity(1, 0, 4, 16, 4, 512, 787, 57868, 787, 10_000, 0, 1)
    driver.write_codes(np.array([0x1000, 0x2000, 0x3000, 0x4000]))
    codes, source = driver.read_codes()
    assert (codes.tolist(), source) == ([0x1000, 0x2000, 0x3000, 0x4000], "host")
    table = np.array([0x1100, 0x2200, 0x3300, 0x4400]) + np.arange(1, 5)[:, None]
    driver.write_states(np.array([1, 2, 3, 0]), table)
    with pytest.raises(RefusedError, match="code out of limits"):
        link.request(Opcode.STAGE, struct.pack("<HH", 0, 57869))
    driver.safe()
    assert not script


def test_the_python_board_answers_exactly_the_vectors(python_board):
    board = python_board(elements=4).board
    board.identity = board.identity._replace(features=0, serial=1)
    assert [(request, board.receive(request)) for request, _ in EXCHANGES] == EXCHANGES


def test_the_gateware_answers_exactly_the_vectors():
    hardware = Hardware.parse({"link": {"baud": 250_000}}).resized(4)
    gateware = SimulatedGateware(Design.of(hardware, 1e6))
    gateware.start_up()
    for request, reply in EXCHANGES:
        gateware.write(request)
        assert gateware.read(1) == reply


def test_the_tables_name_every_number_and_field():
    rows = [f"| 0x{opcode:02X} | {opcode.name} |" for opcode in Opcode]
    rows += [f"| {member.value} | {member.name} |" for member in (*Status, *Source)]
    offset = 0
    for field, kind in zip(Identity._fields, messages.IDENTITY.format[1:], strict=True):
        size = struct.calcsize("<" + kind)
        rows.append(f"| {offset} | u{8 * size} | `{field}` |")
        offset += size
    assert [row for row in rows if row not in PAGE] == []

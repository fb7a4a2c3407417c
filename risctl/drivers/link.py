"""Requests and replies over a port. A transport fault is retried, a refusal never."""

import secrets

from risctl.drivers.port import Port, arrivals, no_reply
from risctl.errors import DeviceError
from risctl.firmware_interface.frames import Frame, FrameDecoder
from risctl.firmware_interface.messages import REPLY, Opcode, Status

# One an attempt. The later ones outlast a board that is booting, or a slow serial server.
REPLY_TIMEOUTS_S = (0.25, 0.25, 0.25, 0.25, 0.5, 0.5, 1.0, 1.0)

_BITS_PER_BYTE = 10


class RefusedError(DeviceError):
    """The board understood a request and said no. It latched nothing."""

    def __init__(self, port_name: str, opcode: int, status: int) -> None:
        self.status = status
        reasons = {known.value: known.name.lower().replace("_", " ") for known in Status}
        requests = {known.value: known.name for known in Opcode}
        super().__init__(
            f"The board on {port_name} refused {requests.get(opcode, opcode)}: "
            f"{reasons.get(status, f'status {status}')}. It keeps its pattern. Check that the "
            "hardware file describes this board."
        )


class Link:
    """One request at a time. Every request can safely be carried out twice."""

    def __init__(self, port: Port, baud: int, first_sequence: int | None = None) -> None:
        self.port = port
        self.retries = 0
        self._seconds_per_byte = _BITS_PER_BYTE / baud
        self._decoder = FrameDecoder()
        # A random start, so that a reply meant for an earlier host is not taken for ours.
        self._sequence = secrets.randbits(16) if first_sequence is None else first_sequence

    def request(self, opcode: int, payload: bytes = b"", reply_bytes: int = 0) -> bytes:
        """The reply's payload after its status byte, at least `reply_bytes` long."""
        heard = 0
        for attempt, timeout_s in enumerate(REPLY_TIMEOUTS_S):
            self.retries += attempt > 0
            # Each attempt has its own number: only the reply to the last frame sent tells what
            # the board holds now, since an earlier copy may have met a board that was then reset.
            frame = Frame(opcode, self._sequence, payload)
            self._sequence = (self._sequence + 1) & 0xFFFF
            reply, received = self._exchange(frame, reply_bytes, timeout_s)
            heard += received
            if reply is None:
                continue
            if reply[0] != Status.OK:
                raise RefusedError(self.port.name, opcode, reply[0])
            if len(reply) <= reply_bytes:
                raise DeviceError(
                    f"The board on {self.port.name} sent {len(reply) - 1} bytes of a reply that "
                    f"has {reply_bytes}. Check its firmware."
                )
            return reply[1:]
        raise no_reply(self.port.name, "risctl", heard)

    def _exchange(
        self, frame: Frame, reply_bytes: int, timeout_s: float
    ) -> tuple[bytes | None, int]:
        encoded, received = frame.encode(), 0
        timeout_s += (len(encoded) + reply_bytes) * self._seconds_per_byte
        self.port.write(encoded)
        for data in arrivals(self.port, timeout_s):
            received += len(data)
            for reply in self._decoder.feed(data):
                if reply[:2] == (frame.opcode | REPLY, frame.sequence) and reply.payload:
                    return reply.payload, received
        return None, received

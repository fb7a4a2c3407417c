"""Everything that determines a simulated board, and its `sim://` address."""

from typing import Annotated, Self
from urllib.parse import parse_qsl

from pydantic import Field

from risctl.errors import InputError
from risctl.files.quantities import Number, Whole
from risctl.files.settings import Settings
from risctl.surface.hardware import MAX_ELEMENTS, Hardware

SCHEME = "sim://"

_Chance = Annotated[Number, Field(ge=0, le=1)]


class SimulationSetup(Settings):
    """The keys of a `sim://?key=value&...` address.

    `dead` and `stuck` count the elements, picked by the seed, that reflect nothing or ignore
    their bias. `byte_faults` is the chance that a byte on the link is damaged, and `resets` the
    chance that the board restarts during a request.
    """

    seed: Annotated[Whole, Field(ge=0)] = 0
    elements: Annotated[Whole, Field(ge=1, le=MAX_ELEMENTS)] | None = None
    dead: Annotated[Whole, Field(ge=0)] = 0
    stuck: Annotated[Whole, Field(ge=0)] = 0
    byte_faults: _Chance = 0
    resets: _Chance = 0

    @classmethod
    def from_address(cls, address: str) -> Self:
        query = address[len(SCHEME) :].lstrip("/")
        pairs = parse_qsl(query.removeprefix("?"), keep_blank_values=True)
        if len(dict(pairs)) < len(pairs):
            raise InputError(f"{address} gives a key twice. Keep one.")
        return cls.parse(dict(pairs), lambda path: f"{address}: ")


class SimulationDescription(Settings):
    """What a simulated board tells its host, so that the host can report the delivered rate."""

    setup: SimulationSetup
    hardware: Hardware


def is_simulated(address: str) -> bool:
    return address.lower().startswith(SCHEME)

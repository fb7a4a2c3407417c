"""The FPGA boards that the design is built for. Their pin-outs come from amaranth-boards."""

from dataclasses import dataclass
from typing import Any

from amaranth_boards.arty_s7 import ArtyS7_25Platform, ArtyS7_50Platform
from amaranth_boards.cmod_s7 import CmodS7_Platform
from amaranth_boards.icebreaker import ICEBreakerPlatform

from risctl.errors import InputError
from risctl.surface.gateware import Pins

_PLATFORMS = {
    "icebreaker": ICEBreakerPlatform,
    "arty-s7": ArtyS7_50Platform,
    "arty-s7-25": ArtyS7_25Platform,
    "cmod-s7": CmodS7_Platform,
}

# The order of an SPI Pmod, with LDAC in the place of the data that would come back.
_PMOD_PIN = {"cs": "1", "sdi": "2", "ldac": "3", "sclk": "4"}
_PORT = {"cs": "cs_n", "ldac": "ldac_n"}


@dataclass(frozen=True)
class Target:
    """`pins` gives the package pin of each port of the design."""

    name: str
    device: str
    package: str
    oscillator_hz: float
    oscillator_standard: str | None
    pins: dict[str, str]


def target_of(name: str, chosen: Pins) -> Target:
    platform = _PLATFORMS[name]()
    oscillator = platform.lookup(platform.default_clk)
    return Target(
        name=name,
        device=platform.device,
        package=platform.package,
        oscillator_hz=oscillator.clock.frequency,
        oscillator_standard=oscillator.attrs.get("IOSTANDARD"),
        pins={"clk": oscillator.ios[0].names[0]} | _pins(name, platform, chosen),
    )


def _pins(name: str, platform: Any, chosen: Pins) -> dict[str, str]:
    bridge = {wire.name: wire.ios[0].names[0] for wire in platform.lookup("uart").ios}
    pmod = platform.connectors["pmod", 0].mapping
    pins = bridge | {key: pmod[place] for key, place in _PMOD_PIN.items()}
    # Any other pin is wired to a chip or a button, which an output would fight.
    on_headers = {
        pin
        for connector in platform.connectors.values()
        if connector.name != "xadc"
        for pin in connector.mapping.values()
    }
    moved = chosen.model_dump(exclude_none=True)
    pins |= moved
    for key, pin in moved.items():
        if pin not in on_headers and pin != bridge.get(key):
            known = "one of " + ", ".join(sorted(on_headers, key=lambda pin: (len(pin), pin)))
            raise InputError(
                f"gateware.pins.{key}: pin {pin} is on no header of the {name}. Use {known}."
            )
        for other in pins:
            if other != key and pins[other] == pin:
                raise InputError(
                    f"gateware.pins.{key}: pin {pin} is also that of {other}. Give each its own."
                )
    return {_PORT.get(key, key): pin for key, pin in pins.items()}

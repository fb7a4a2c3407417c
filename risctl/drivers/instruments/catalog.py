"""Opening an instrument: ask what it is, and choose its dialect."""

import re
from typing import cast

from risctl.drivers.instruments.base import (
    REPEATS,
    TIMEOUT_S,
    Dmm,
    Identity,
    PowerMeter,
    Vna,
)
from risctl.drivers.instruments.copper_mountain import CopperMountain
from risctl.drivers.instruments.dmm import ScpiDmm
from risctl.drivers.instruments.ena import Ena
from risctl.drivers.instruments.keysight_meter import KeysightMeter
from risctl.drivers.instruments.librevna import LibreVna
from risctl.drivers.instruments.nanovna import NanoVna
from risctl.drivers.instruments.nrp import Nrp
from risctl.drivers.instruments.pna import Pna
from risctl.drivers.instruments.replies import Fault
from risctl.drivers.instruments.rohde_schwarz import RohdeSchwarzVna
from risctl.drivers.instruments.scpi import ScpiInstrument
from risctl.drivers.instruments.spectrum_analyser import SpectrumAnalyser
from risctl.drivers.instruments.sweep import checked_number
from risctl.drivers.instruments.visa import VisaLink
from risctl.drivers.port import Trace
from risctl.errors import DeviceError, InputError

DRIVERS: tuple[type[ScpiInstrument], ...] = (
    Pna,
    Ena,
    RohdeSchwarzVna,
    CopperMountain,
    LibreVna,
    ScpiDmm,
    KeysightMeter,
    Nrp,
    SpectrumAnalyser,
)

Dialect = str | type[ScpiInstrument] | None
"""The name of a driver or a driver of your own, in place of the one that `*IDN?` calls for."""

_NETWORK_HOST = re.compile(r"\d+(\.\d+){3}(:\d+)?|[\w.-]+:\d+|sim://.*", re.IGNORECASE)


def open_vna(
    resource: str,
    *,
    timeout_s: float = TIMEOUT_S,
    dialect: Dialect = None,
    trace: Trace | None = None,
) -> Vna:
    """Open the VNA at a VISA address, or a NanoVNA on a serial port. Nothing on it changes yet.

    `timeout_s` is allowed for each reply, on top of the time that its sweep needs. `trace` is
    called with ">" or "<" and the bytes sent or received.
    """
    if "::" in resource or _NETWORK_HOST.fullmatch(resource):
        return cast(Vna, _open(Vna.kind, resource, timeout_s, dialect, trace))
    return NanoVna(resource, checked_number(timeout_s, "The time-out"), trace)


def open_dmm(
    resource: str,
    *,
    timeout_s: float = TIMEOUT_S,
    dialect: Dialect = None,
    trace: Trace | None = None,
) -> Dmm:
    """Open the multimeter at a VISA address."""
    return cast(Dmm, _open(Dmm.kind, resource, timeout_s, dialect, trace))


def open_power_meter(
    resource: str,
    *,
    timeout_s: float = TIMEOUT_S,
    dialect: Dialect = None,
    trace: Trace | None = None,
) -> PowerMeter:
    """Open the power meter or the spectrum analyser at a VISA address."""
    return cast(PowerMeter, _open(PowerMeter.kind, resource, timeout_s, dialect, trace))


def dialects(kind: str | None = None) -> dict[str, type[ScpiInstrument]]:
    return {driver.dialect: driver for driver in DRIVERS if kind in (None, driver.kind)}


def _open(
    kind: str, resource: str, timeout_s: float, dialect: Dialect, trace: Trace | None
) -> ScpiInstrument:
    driver = dialects(kind).get(dialect.lower()) if isinstance(dialect, str) else dialect
    if dialect is not None and (driver is None or driver.kind != kind):
        raise InputError(f"{dialect!r} is no dialect of a {kind}. Use {', '.join(dialects(kind))}.")
    link = VisaLink(resource.strip(), checked_number(timeout_s, "The time-out"), trace)
    try:
        identity = _identify(link)
        return (driver or _driver_for(kind, identity, resource))(link, identity)
    except BaseException:
        link.close()
        raise


def _identify(link: VisaLink) -> Identity:
    problem = ""
    for _ in range(REPEATS):
        try:
            reply = link.ask(["*IDN?"])
            # On a shared bus, a killed program's last reply can come first.
            if re.match(r"[A-Za-z][^,]+,\s*\w|LibreVNA", reply):
                return Identity.parse(reply)
            problem = f"answered *IDN? with {reply[:60]!r}"
        except Fault as fault:
            problem = str(fault)
        link.clear()
        link.close()
    raise DeviceError(
        f"The instrument at {link.resource} {problem}. Check the address, and that its SCPI "
        "server is on and free."
    )


def _driver_for(kind: str, identity: Identity, resource: str) -> type[ScpiInstrument]:
    driver = next((each for each in DRIVERS if each.recognizes(identity)), None)
    if driver is None:
        raise DeviceError(
            f"{resource} is {str(identity)!r}, which is no {kind} that risctl knows. If "
            f"it takes the commands of one, name that with --dialect: {', '.join(dialects(kind))}."
        )
    if driver.kind != kind:
        raise DeviceError(
            f"{resource} is a {driver.kind} ({identity.model}), not a {kind}. Check the address."
        )
    return driver

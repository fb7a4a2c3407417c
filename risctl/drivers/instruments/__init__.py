"""VNAs, voltmeters and power meters. Each is chosen by what it says it is."""

from risctl.drivers.instruments.base import Dmm, Identity, Instrument, PowerMeter, Vna
from risctl.drivers.instruments.catalog import open_dmm, open_power_meter, open_vna
from risctl.drivers.instruments.sweep import Sweep

__all__ = [
    "Dmm",
    "Identity",
    "Instrument",
    "PowerMeter",
    "Sweep",
    "Vna",
    "open_dmm",
    "open_power_meter",
    "open_vna",
]

"""Rohde & Schwarz NRP power sensors."""

from risctl.drivers.instruments.base import PowerMeter
from risctl.drivers.instruments.replies import number
from risctl.drivers.instruments.scpi import ScpiInstrument

_MEASURING = 16
# Each average takes two apertures, of 20 ms as a rule. This is twice that.
_LONGEST_AVERAGE_S = 0.08


class Nrp(ScpiInstrument, PowerMeter):
    dialect = "nrp"
    models = r"Rohde.*Schwarz.*,NRP"

    def _set_up(self) -> None:
        self._change("INIT:CONT", "OFF")
        self._change_if_known("TRIG:SOUR", "IMM")
        self._change("SENS:FUNC", '"POW:AVG"')
        self._change("FORMAT", "ASCII")
        self._change_if_known("UNIT:POW", "W")
        # A moving average would reach back to an earlier pattern.
        self._change_if_known("SENS:AVER:TCON", "REP")
        self._change("SENS:FREQ", self._frequency_hz)
        self._require("SENS:FREQ", self._frequency_hz, self._frequency_hz / 1e3, "the frequency")
        self._busy_s = number(self._ask_if_known("SENS:AVER:COUN?") or "1") * _LONGEST_AVERAGE_S

    def _measure(self) -> float:
        self._poll("INIT:IMM", "STAT:OPER:COND?", until=_is_idle, busy_s=self._busy_s)
        power_w = number(self._ask("FETCH?").partition(",")[0])
        self._require_no_errors()
        return power_w


def _is_idle(condition: str) -> bool:
    return not int(number(condition)) & _MEASURING

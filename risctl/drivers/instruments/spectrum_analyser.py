"""A spectrum analyser's marker, on the highest peak near the signal's frequency."""

from risctl.drivers.instruments.base import PowerMeter
from risctl.drivers.instruments.replies import number, watts_from_reply
from risctl.drivers.instruments.scpi import ScpiInstrument

# Room for a source and an analyser whose references are 50 ppm apart.
_SPAN_OF_FREQUENCY = 1e-4
_TIME_MARGIN = 2.0


class SpectrumAnalyser(ScpiInstrument, PowerMeter):
    dialect = "analyser"
    models = r"Rohde.*Schwarz.*,(FS[LPQUVW]|FP[LS])|(Keysight|Agilent).*,N90\d\d"

    def _set_up(self) -> None:
        self._change("INIT:CONT", "OFF")
        self._remember("FREQ:SPAN", "FREQ:CENT")
        span_hz = round(_SPAN_OF_FREQUENCY * self._frequency_hz)
        self._change("FREQ:SPAN", span_hz)
        self._change("FREQ:CENT", self._frequency_hz)
        self._require("FREQ:CENT", self._frequency_hz, span_hz / 10, "the centre in Hz")
        self._change_if_known("UNIT:POW", "DBM")
        # A held or averaged trace would remember earlier patterns. Each maker has its own word.
        if self.identity.maker.lower().startswith("rohde"):
            self._change_if_known("DISP:TRAC:MODE", "WRIT")
        else:
            self._change_if_known("TRAC:TYPE", "WRIT")
        self._change("CALC:MARK:STAT", "ON")
        self._busy_s = _TIME_MARGIN * number(self._ask_if_known("SWE:TIME?") or "1")

    def _measure(self) -> float:
        self._finish("INIT", busy_s=self._busy_s)
        power_w = watts_from_reply(self._ask("CALC:MARK:MAX", "CALC:MARK:Y?"))
        self._require_no_errors()
        return power_w

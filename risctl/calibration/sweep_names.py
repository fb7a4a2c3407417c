"""What the names in a folder of sweeps say: each file's bias, or which reference it is."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from risctl.errors import InputError

_EMPTY = re.compile(r"empty|background|(?<![a-z])(no|without)[-_ ]?(dut|ris|panel|plate|metal)")
_METAL = re.compile(r"metal|(?<!tem)plate")
# An S-parameter, a frequency or a date.
_NO_BIAS = re.compile(
    r"(?<![a-z\d])s[1-4]{2}(?![\d.,])"
    r"|\d+(?:[.,p]\d+)? ?[kmg]hz"
    r"|(?<![\d.,])20\d\d([-_.]?)[01]\d\1[0-3]\d(?!\d)"
)
_NUMBER = (
    r"(?P<minus>(?<![a-z\d])-)?"
    r"(?P<number>\d+(?:[.,p]\d+)?(?:e[-+]?\d{1,2})?|(?<![a-z\d])[.,]\d+)"
)
_WITH_UNIT = re.compile(_NUMBER + r" ?(?P<milli>m)?v(?:olts?|dc)?(?P<decimals>\d+)?(?![a-z\d])")
_BARE = re.compile(_NUMBER)
_SPLIT_NUMBER = re.compile(r"(?<![a-z\d])\d{1,2}[-_]$")
_BIAS_WORDS = {"bias", "mv", "u", "v", "vbias", "vdc", "volt", "voltage", "volts"}
_FEWEST_IN_A_SERIES = 3


class SweepNames:
    """A name is read beside the others, since a lab names one series of sweeps in one way."""

    def __init__(self, paths: Sequence[Path]) -> None:
        wordings = Counter(_wording(path) for path in paths if _BARE.search(_stem(path)))
        self._usual, self._count = wordings.most_common(1)[0] if wordings else ((), 0)

    def role(self, path: Path) -> str | None:
        """`empty` or `metal` for a reference. A series such as `ris_plate_5V` holds none."""
        if self._count >= _FEWEST_IN_A_SERIES and _wording(path) == self._usual:
            return None
        words = re.sub("(?<=[a-z])(?=[A-Z])", "_", path.stem).lower()
        return "empty" if _EMPTY.search(words) else "metal" if _METAL.search(words) else None

    def volts(self, path: Path) -> float | None:
        """A number with no unit is no bias in a stray name, such as `thru_2` beside `5` and `6`."""
        belongs = _wording(path) in ((), self._usual) or _WITH_UNIT.search(_stem(path))
        return volts_in_name(path) if belongs else None


def volts_in_name(path: Path) -> float | None:
    """The bias in a name such as `5`, `bias_2.5V`, `2,5V`, `2p5V`, `2V5` or `500mV`."""
    stem = _stem(path)
    found = list(_WITH_UNIT.finditer(stem)) or list(_BARE.finditer(stem))
    if not found:
        return None
    parts = found[0].groupdict()
    whole = parts["number"].isdigit()
    if len(found) > 1 or (whole and _SPLIT_NUMBER.search(stem[: found[0].start()])):
        raise InputError(f"{path}: the name could mean several biases. Name it as in 2.5V.s1p.")
    number = re.sub("[,p]", ".", parts["number"])
    volts = float(f"{number}.{parts.get('decimals') or 0}" if whole else number)
    volts /= 1000 if parts.get("milli") else 1
    if volts > 1000 or (parts["minus"] and volts):
        raise InputError(
            f"{path}: the name gives no reverse bias from 0 to 1000 V. Name it as in 2.5V.s1p."
        )
    return volts


def _stem(path: Path) -> str:
    # The letter keeps a hyphen that follows from becoming a minus sign.
    return _NO_BIAS.sub("_x", path.stem.lower())


def _wording(path: Path) -> tuple[str, ...]:
    """The words of a name, other than those that only say that it holds a bias."""
    words = re.findall("[a-z]+", _BARE.sub(" ", _stem(path)))
    return tuple(word for word in words if word not in _BIAS_WORDS)

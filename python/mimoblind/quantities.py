"""Numbers as people type them: 1M, 2.4 GHz, 20 ms, .35."""

import re
import unicodedata
from decimal import Decimal

from .errors import InputError
from .text import shown

# Each unit's spellings, in lower case, and a number to show with it
_UNITS = {
    "Hz": (("hz", "hertz", "s/s", "sa/s", "sps", "samples/s"), "2.4e6, 2.4M or 2.4MHz"),
    "Hz/s": (("hz/s",), "500, 2k or 2kHz/s"),
    "seconds": (("s", "sec", "second", "seconds"), "0.02 or 20ms"),
    "dB": (("db",), "20 or -3.5"),
    "ppm": (("ppm",), "2 or 0.5"),
    "degrees": (("deg", "degrees", "\N{DEGREE SIGN}"), "2 or 0.5"),
    "samples": (("sample", "samples"), "1000 or 1k"),
    "symbols": (("symbol", "symbols"), "2 or 0.5"),
    "bytes": (("byte", "bytes"), "128"),
    "": ((), "12, 0.35, 1e6 or 1M"),
}
_LARGE = {"": 0, "k": 3, "K": 3, "M": 6, "G": 9}
_SMALL = {"": 0, "m": -3, "u": -6, "\N{GREEK SMALL LETTER MU}": -6, "n": -9}
# A prefix's power of ten. Nobody tunes to millihertz, so 915mhz is taken as it was meant.
_PREFIXES = {"Hz": _LARGE | {"m": 6, "g": 9}, "Hz/s": _LARGE, "seconds": _SMALL, "samples": _LARGE, "": _LARGE}
_NUMBER = re.compile(r"([+-]?(?:(?:\d{1,3}(?: \d{3})+|\d+(?:_\d+)*)\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?) ?(\D*)")
_UNIT_IN_HELP = re.compile(
    r"(?:^|, |payload )(samples per second|Hz/s|Hz|seconds|dB|ppm|degrees|samples|symbols|bytes)\b"
)
_LONGEST = 64  # characters


def parse_number(text: str, unit: str = "") -> int | float:
    """Return a typed number in `unit`, which the text may repeat. A whole number is an int.

    >>> parse_number("2.4 GHz", "Hz")
    2400000000
    """
    tidy = unicodedata.normalize("NFKC", text[: _LONGEST + 1]).strip().replace("\N{MINUS SIGN}", "-")
    match = _NUMBER.fullmatch(tidy) if len(text) <= _LONGEST else None
    if match and (power := _power_of_ten(match[2], unit)) is not None:
        number = Decimal(match[1].replace(" ", "")).scaleb(power)
        return int(number) if abs(number) < 10**19 and number == int(number) else float(number)
    if re.fullmatch(r"[+-]?\d*(,\d+)+\D{0,9}", tidy):
        # 1,500 is one and a half in much of the world, so a comma is never guessed at.
        readings = [tidy.replace(",", ".")] * (tidy.count(",") == 1)
        readings += [tidy.replace(",", "")] * bool(re.match(r"[+-]?[1-9]\d{0,2}(,\d{3})+(?![\d,])", tidy))
        if readings:
            raise InputError(f"{shown(text)} has a comma. Write {' or '.join(readings)}.")
    raise InputError(f"{shown(text)} is not a number{f' of {unit}' * bool(unit)}. Write it as in {_UNITS[unit][1]}.")


def is_unit(word: str, unit: str) -> bool:
    """Return whether a word, such as GHz, can follow a number of `unit`."""
    return bool(word) and _power_of_ten(word, unit) is not None


def unit_in(meaning: str) -> str:
    """Return the unit that a setting's help states, as in "delay of each path, samples", or ""."""
    match = _UNIT_IN_HELP.search(meaning)
    return match[1].replace("samples per second", "Hz") if match else ""


def _power_of_ten(suffix: str, unit: str) -> int | None:
    for prefix, power in _PREFIXES.get(unit, {"": 0}).items():
        rest = suffix[len(prefix) :].lower()
        if suffix.startswith(prefix) and (rest in _UNITS[unit][0] or (not rest and prefix != "m")):
            return power
    return None


def size_text(count: float) -> str:
    """Return a number of bytes for people, as in 1.05 MB."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if count < 999.5 or unit == "TB":
            break
        count /= 1000
    return f"{float(f'{count:.3g}'):g} {unit}"

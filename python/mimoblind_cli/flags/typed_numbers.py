"""Every numeric flag takes numbers as people type them. Its metavar, or else its help, gives the unit."""

import argparse
import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from mimoblind import InputError
from mimoblind.quantities import is_unit, parse_number, unit_in

_UNIT_OF_METAVAR = {"HZ": "Hz", "S/S": "Hz", "SECONDS": "seconds", "DB": "dB", "SAMPLES": "samples"}
_OTHER_NUMBERS = ("N", "K", "X", "X,X,...")


def take_typed_numbers(parser: argparse.ArgumentParser, words: list[str]) -> list[str]:
    """Widen the types of the parser's numeric flags. Return `words` with a unit joined to its number: 2.4 GHz."""
    units: dict[str, str] = {}
    for action in parser._actions:
        if callable(action.type) and action.metavar in (*_UNIT_OF_METAVAR, *_OTHER_NUMBERS):
            unit = _UNIT_OF_METAVAR.get(str(action.metavar)) or unit_in(action.help or "")
            action.type = _widened(action.type, unit)
            units |= dict.fromkeys(action.option_strings, unit)
    joined: list[str] = []
    for word in words:
        unit = units.get(joined[-2], "") if len(joined) > 1 and joined[-1][-1:].isdigit() else ""
        if unit and len(word) > 1 and is_unit(word, unit) and not os.path.lexists(word):
            joined[-1] += word
        else:
            joined.append(word)
    return joined


def _widened(convert: Callable[[str], Any], unit: str) -> Callable[[str], Any]:
    def read(text: str) -> Any:
        with suppress(ValueError):
            return convert(text)
        try:
            return convert(str(parse_number(text, unit)))
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None
        except ValueError:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number. Write one such as 10 or 2k.") from None

    return read

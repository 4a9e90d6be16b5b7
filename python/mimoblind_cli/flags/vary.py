"""The flag --vary KEY=VALUES."""

import math
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from mimoblind import InputError
from mimoblind.quantities import parse_number


def varied_keys(flags: Iterable[str]) -> dict[str, list[Any]]:
    """Return each key with its values."""
    pairs = [_parse(text) for text in flags]
    if len(dict(pairs)) < len(pairs):
        raise InputError("a key is varied twice. Give all its values at once, as in snr=0,5,10.")
    return dict(pairs)


def _parse(text: str) -> tuple[str, list[Any]]:
    key, _, values = text.partition("=")
    if not values.strip():
        raise InputError(f"--vary {text} has no values. Write KEY=FROM:TO:STEP or KEY=A,B,C.")
    if key.strip().lower().removeprefix("link.") == "method":  # names, even those that look like numbers: inf, j
        return key, [name.strip() for name in values.split(",")]
    return key, [value for part in values.split(",") for value in (_steps(part) if ":" in part else [_value(part)])]


def _steps(text: str) -> list[Any]:
    from mimoblind.studies.grid import MAX_POINTS

    with suppress(ValueError, TypeError, ArithmeticError):
        first, last, step = (float(_value(part)) for part in (text + ":1" * (text.count(":") == 1)).split(":"))
        count = math.floor((last - first) / step + 1e-9) + 1
        if 1 <= count <= MAX_POINTS:
            return [_value(f"{first + index * step:.12g}") for index in range(count)]
    raise InputError(f"{text} is not a range of 1 to {MAX_POINTS} values. Write FROM:TO:STEP, as in 0:10:2.")


def _value(text: str) -> Any:
    for kind in (int, float, complex, parse_number):
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text.strip().lower(), text.strip())

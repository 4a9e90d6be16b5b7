"""Frozen dataclasses whose fields are checked on construction: the base of links and channels."""

import dataclasses
import difflib
import math
import numbers
import os
import typing
from collections.abc import Collection, Mapping
from functools import cache
from typing import Any, TypeVar

from .errors import InputError
from .quantities import parse_number, unit_in
from .text import shown

SettingsT = TypeVar("SettingsT", bound="Settings")


def setting(
    default: Any,
    help: str,
    *,
    choices: Collection[Any] = (),
    low: float = -math.inf,
    high: float = math.inf,
    verbatim: bool = False,
) -> Any:
    """Declare a field of type bool, int, float, str, or a tuple of numbers. The limits are inclusive.

    A number may also be given as text, such as "1M", with the unit that `help` states after a comma.
    Text is put in lower case, unless it is `verbatim`, as a file's name is.
    """
    rules = {"help": help, "choices": tuple(choices), "low": low, "high": high, "verbatim": verbatim}
    return dataclasses.field(default=default, metadata=rules)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """Checks each `setting`, then calls `check` for the rules that join several."""

    def __post_init__(self) -> None:
        types = field_types(type(self))
        for field in dataclasses.fields(self):
            if field.metadata:
                value = _checked(field.name, getattr(self, field.name), types[field.name], field.metadata)
                object.__setattr__(self, field.name, value)
        self.check()

    def check(self) -> None:
        """Raise InputError if the settings contradict each other."""

    @classmethod
    def from_mapping(cls: type[SettingsT], keys: Mapping[str, Any]) -> SettingsT:
        """Build from user-written keys, in any letter case; an unknown key is refused."""
        allowed = [field.name for field in dataclasses.fields(cls)]
        keys = lower_keys(keys)
        for key in keys:
            if key not in allowed:
                raise InputError(f"unknown key {shown(key)}.{suggestion(key, allowed)} Keys: {', '.join(allowed)}.")
        return cls(**keys)

    def replace(self: SettingsT, **changes: Any) -> SettingsT:
        """Return a checked copy with some keys changed."""
        return self.from_mapping({**vars(self), **changes})


def explain(field: dataclasses.Field, choices: Collection[Any] = ()) -> str:
    """Return a setting's meaning and the values that it allows, which are its own unless `choices` are given."""
    rules = field.metadata
    if choices := choices or rules["choices"]:
        return f"{rules['help']} ({', '.join(map(str, choices))})"
    return rules["help"] + (f" ({rules['low']:g} to {rules['high']:g})" if math.isfinite(rules["high"]) else "")


def field_types(settings: type) -> dict[str, Any]:
    """Return the type of each field of a settings class."""
    return _type_hints(settings)


_type_hints = cache(typing.get_type_hints)


def lower_keys(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Return `keys` in lower case, refusing two that differ only in case."""
    lowered: dict[str, Any] = {}
    for key, value in keys.items():
        name = str(key).strip().lower()
        if name in lowered:
            raise InputError(f"the key {shown(name)} is given twice. Keep one.")
        lowered[name] = value
    return lowered


def suggestion(word: str, allowed: Collection[str]) -> str:
    """Return ' Did you mean ...?' if one of `allowed` is close to `word`."""
    close = difflib.get_close_matches(word, list(allowed), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def one_of(name: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse `value` unless it is among `choices`."""
    if value not in tuple(choices):
        raise InputError(f"{name} = {shown(value)} is not allowed. Use one of: {', '.join(map(str, choices))}.")


def _checked(name: str, value: Any, kind: Any, rules: Mapping[str, Any]) -> Any:
    if typing.get_origin(kind) is tuple:
        if hasattr(value, "tolist"):
            value = value.tolist()
        if isinstance(value, str) and "," in value:
            raise InputError(f"{name} = {shown(value)} has a comma. Write a list as [1, 2], and a fraction as 0.5.")
        items = value if isinstance(value, list | tuple | range) else [value]
        return tuple(_checked(name, item, typing.get_args(kind)[0], rules) for item in items)
    if kind is bool:
        if value not in (True, False):
            raise InputError(f"{name} = {shown(value)} is not allowed. Use true or false.")
        return bool(value)
    if kind is str:
        value = os.fspath(value) if isinstance(value, os.PathLike) else value
        if not isinstance(value, str):
            one_of(name, value, rules["choices"] or ["a word in quotes"])
        value = value if rules["verbatim"] else value.strip().lower()
    else:
        value = _number(name, value, kind, rules)
    if rules["choices"]:
        one_of(name, value, rules["choices"])
    return value


def _number(name: str, value: Any, kind: type, rules: Mapping[str, Any]) -> Any:
    low, high = rules["low"], rules["high"]
    if isinstance(value, str):
        try:
            value = parse_number(value, unit_in(rules["help"]))
        except InputError as error:
            raise InputError(f"{name} = {error}") from None
    number_type = numbers.Complex if kind is complex else numbers.Real
    if isinstance(value, number_type) and not isinstance(value, bool):
        size: Any = abs(value) if kind is complex else value
        if low <= size <= high and abs(size) < 1e300 and (kind is not int or size == int(size)):
            return kind(value)
    if rules["choices"]:
        raise InputError(f"{name} = {shown(value)} is not allowed. Use one of: {str(rules['choices'])[1:-1]}.")
    wanted = "a whole number" if kind is int else "a number"
    limits = f" from {low:g} to {high:g}" if math.isfinite(high) else ""
    raise InputError(f"{name} = {shown(value)} is not allowed. Use {wanted}{limits}.")

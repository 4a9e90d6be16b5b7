"""The points of a sweep: every combination of some link and channel settings."""

import dataclasses
import hashlib
import itertools
import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import PurePath
from typing import Any

import numpy as np

from ..channel import ChannelSettings, channel_settings
from ..channel.recorded_interference import load_interference
from ..errors import InputError
from ..link import Link
from ..plugins.parcels import code_digests
from ..quantities import unit_in
from ..settings import lower_keys, suggestion

MAX_POINTS = 10_000
_CHANNEL_KEYS = [field.name for field in dataclasses.fields(ChannelSettings) if field.metadata and field.name != "seed"]


class Grid:
    """`vary` maps keys to their values. A key that both link and channel have is written link.KEY or channel.KEY,
    but `delay_spread` alone means the link's.

    Every point is checked on construction, so that a sweep cannot fail hours in.
    If `method` is varied the grid `compares` methods, unless `compare` is off.
    """

    def __init__(
        self, link: Link, vary: Mapping[str, Iterable[Any]], channel: Mapping[str, Any], compare: bool = True
    ) -> None:
        self._link, self._channel = link, lower_keys(channel)
        given = {key: listed_values(key, values) for key, values in lower_keys(vary).items()}
        self._places = {key: _place(link, key) for key in given}
        if not 1 <= len(set(self._places.values())) == len(given):
            raise InputError("a sweep must vary at least one key, and each only once, as in --vary snr=0:10:2.")
        check_size(given)
        # Methods are compared in one channel: that which is typical of the link as it was given.
        self.compares = compare and ("link", "method") in self._places.values()
        if self.compares:
            given = {"method" if self._places[key][1] == "method" else key: values for key, values in given.items()}
            self._places["method"] = ("link", "method")
        self._recordings: dict[tuple[Any, ...], str] = {}  # a digest of each that serves as interference
        self.cases = [self._case(point) for point in points_of(given)]
        self.vary = given

    def _case(self, point: dict[str, Any]) -> tuple[Link, ChannelSettings]:
        changes: dict[str, dict[str, Any]] = {"link": {}, "channel": {}}
        for key, value in point.items():
            owner, name = self._places[key]
            changes[owner][name] = value
        link = self._link.replace(**changes["link"])
        typical = link
        if self.compares:
            with suppress(InputError):  # unless this point's other keys do not suit that method
                typical = link.replace(method=self._link.estimator.name)
        settings = channel_settings(typical, **self._channel | changes["channel"])
        settings.check_against(link, link.transmitters)
        if all(sender in settings.silent for sender in link.senders):
            raise InputError("every transmitter is silent, so there is nothing to count. Shorten silent.")
        if settings.interference:
            self._note_recording(link, settings)
        return link, settings

    def _note_recording(self, link: Link, settings: ChannelSettings) -> None:
        read_as = (settings.interference_format, settings.interference_array, settings.interference_rate)
        name = (settings.interference, *read_as, link.sample_rate, link.receive_antennas)
        if name not in self._recordings:
            samples = load_interference(settings, link.sample_rate, link.receive_antennas)
            self._recordings[name] = hashlib.sha256(samples.tobytes()).hexdigest()

    def description(self) -> dict[str, Any]:
        """Return plain values that tell this grid from any other."""
        channel = {key: _plain(value) for key, value in self._channel.items() if key != "gains"}
        gains = self.cases[0][1].gains
        if gains is not None:
            channel["gains"] = hashlib.sha256(gains.tobytes()).hexdigest()
        if self._recordings:
            channel["recordings"] = list(self._recordings.values())
        vary = [[key, [_plain(value) for value in values]] for key, values in self.vary.items()]
        link = self._link.to_dict()
        del link["sounding"]  # it changes no count
        if link["code_rate"] == "1/2":  # journals from before that key still resume
            del link["code_rate"]
        plugins = code_digests(link for link, _ in self.cases)  # an edited estimator must not inherit its old counts
        return {"link": link, "channel": channel, "grid": vary} | ({"plug-in code": plugins} if plugins else {})

    def label(self, key: str) -> str:
        """Return a varied key with its unit, for an axis."""
        owner, name = self._places[key]
        fields = dataclasses.fields(self._link if owner == "link" else ChannelSettings)
        unit = next(unit_in(field.metadata["help"]) for field in fields if field.name == name)
        shared = name in _CHANNEL_KEYS and hasattr(self._link, name)
        return f"{owner}." * shared + name + f" ({unit})" * bool(unit)


def points_of(vary: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    """Return every combination; the last key changes fastest."""
    return [dict(zip(vary, values, strict=True)) for values in itertools.product(*vary.values())]


def check_size(vary: Mapping[str, list[Any]]) -> None:
    if math.prod(map(len, vary.values())) > MAX_POINTS:
        raise InputError(f"the grid is over the limit of {MAX_POINTS} points. Use coarser steps.")


def listed_values(key: str, values: Iterable[Any]) -> list[Any]:
    listed = (
        [] if isinstance(values, str) or not np.iterable(values) else list(itertools.islice(values, MAX_POINTS + 1))
    )
    if not listed:
        raise InputError(f"{key} has no list of values to take. Give one, as in [0, 5, 10].")
    return [value.tolist() if hasattr(value, "tolist") else value for value in listed]


def _plain(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, PurePath):
        return str(value)
    return repr(value) if isinstance(value, complex) else value


def _place(link: Link, key: str) -> tuple[str, str]:
    """Return whether a key is the link's or the channel's, and its name there."""
    keys = {"link": [field.name for field in dataclasses.fields(link)], "channel": _CHANNEL_KEYS}
    prefix, _, name = key.replace("-", "_").rpartition(".")
    owners = [owner for owner in keys if name in keys[owner] and prefix in ("", owner)]
    if not owners:
        every = [*keys["link"], *keys["channel"]]
        raise InputError(f"{key!r} cannot be varied.{suggestion(name, every)} Keys: {', '.join(every)}.")
    if len(owners) > 1 and name != "delay_spread":  # commands written before the channel had that key mean the link's
        raise InputError(f"both the link and the channel have {name}. Write link.{name} or channel.{name}.")
    return owners[0], name

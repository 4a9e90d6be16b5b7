"""Comparing links: the keys that only a receiver reads, and those that both ends must share."""

from collections.abc import Mapping
from typing import Any

from .plugins.registry import burst_of

_RECEIVER_KEYS = (
    "max_frequency_offset",
    "front_end",
    "sounding",
    "max_delay",
    "max_loop_delay",
    "delay_spread",
    "false_alarm_rate",
    "linewidth",
    "method",
    "detector",
    "rule",
    "home_snrs",
    "other_snrs",
)


def receiver_keys(keys: Mapping[str, Any]) -> list[str]:
    """Return those of a link's keys that change neither a burst nor a port, and so can change while it runs."""
    shapes_burst = ("method",) if keys.get("scheme") == "duplex" else ()
    return [key for key in _RECEIVER_KEYS if key in keys and key not in shapes_burst]


def shared_differences(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of `theirs` that differ from `ours` and are not the receiver's own affair.

    Of another scheme's keys, only the scheme is returned.
    """
    if theirs.get("scheme", ours.get("scheme")) != ours.get("scheme"):
        return {"scheme": theirs["scheme"]}
    shared = ours.keys() - receiver_keys(ours)
    shared = shared - {"method"} if burst_of(ours) == burst_of({**ours, **theirs}) else shared | {"method"}
    return {key: value for key, value in theirs.items() if key in shared and _listed(ours[key]) != _listed(value)}


def _listed(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value  # JSON has no tuples

"""Comparing links: the keys that only a receiver reads, and those that both ends must share."""

from collections.abc import Mapping
from typing import Any

from mimoblind import Link

_RECEIVER_KEYS = (
    "max_frequency_offset",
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


def receiver_keys(link: Link) -> list[str]:
    """Return the keys that change neither a burst nor a port, and so can change while a flowgraph runs."""
    shapes_burst = ("method",) if link.scheme == "duplex" else ()
    return [key for key in _RECEIVER_KEYS if hasattr(link, key) and key not in shapes_burst]


def shared_differences(link: Link, keys: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of `keys` that differ from the link's and are not the receiver's own affair.

    Of another scheme's keys, only the scheme is returned.
    """
    if keys.get("scheme", link.scheme) != link.scheme:
        return {"scheme": keys["scheme"]}
    ours, free = link.to_dict(), receiver_keys(link)
    return {
        key: value
        for key, value in keys.items()
        if key in ours and key not in free and ours[key] != (tuple(value) if isinstance(value, list) else value)
    }


def cannot_change(name: str) -> str:
    """Return the warning for a setting that was changed too late."""
    return f"{name} cannot change while the flowgraph runs, so the old value stays. Restart the flowgraph to change it."

"""Telling whether a recording was made with the link that is to decode it."""

from collections.abc import Mapping
from typing import Any

from ..link import Link
from ..text import shown

PRINT_LINK = "`mimoblind inspect RECORDING --print-link` prints its link file."
# Keys that only set up the receiver, and that one may well change for a replay
_RECEIVER_KEYS = (
    *("receive_antennas", "max_frequency_offset", "max_delay", "delay_spread", "max_loop_delay"),
    *("false_alarm_rate", "linewidth", "detector", "rule", "home_snrs", "other_snrs"),
)


def link_differences(recorded: Mapping[str, Any] | None, keys: Mapping[str, Any]) -> list[str]:
    """Return "key = value" for each key of a recorded link that shapes the bursts and differs from `keys`."""
    if not recorded:
        return []
    if recorded.get("scheme") != keys.get("scheme"):
        return [f"scheme = {shown(recorded.get('scheme'))}"]
    ignored = _RECEIVER_KEYS + ("method",) * (keys.get("scheme") != "duplex")  # there it changes the burst
    return [
        f"{key} = {shown(value)}"
        for key, value in recorded.items()
        if key in keys and key not in ignored and _listed(keys[key]) != _listed(value)
    ]


def another_link(recorded: Mapping[str, Any] | None, link: Link) -> str | None:
    """Return what to tell someone whose recording carries a link that is not theirs, or None."""
    differences = link_differences(recorded, link.to_dict())
    if not differences:
        return None
    return f"the recording was made with another link, which has {', '.join(differences)}. {PRINT_LINK}"


def _listed(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value  # JSON has no tuples

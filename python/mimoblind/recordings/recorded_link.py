"""Telling whether a recording was made with the link that is to decode it."""

from collections.abc import Mapping
from typing import Any

from ..link import Link
from ..link_differences import shared_differences
from ..text import shown

PRINT_LINK = "`mimoblind inspect RECORDING --print-link` prints its link file."
_MAY_DIFFER = ("receive_antennas", "version")  # antennas can be selected on the way, which has a check of its own


def link_differences(recorded: Mapping[str, Any] | None, keys: Mapping[str, Any]) -> list[str]:
    """Return "key = value" for each key of a recorded link that shapes the bursts and differs from `keys`."""
    differences = shared_differences(keys, recorded or {})
    return [f"{key} = {shown(value)}" for key, value in differences.items() if key not in _MAY_DIFFER]


def another_link(recorded: Mapping[str, Any] | None, link: Link) -> str | None:
    """Return what to tell someone whose recording carries a link that is not theirs, or None."""
    if not (differences := link_differences(recorded, link.to_dict())):
        return None
    return f"the recording was made with another link, which has {', '.join(differences)}. {PRINT_LINK}"

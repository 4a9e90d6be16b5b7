"""The link that a recording was made with, carried as a tag from its source to whichever receiver it reaches."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import pmt

from mimoblind import Link

from .inputs import Tag
from .link_changes import shared_differences

LINK_KEY = "mimoblind_link"
# Antennas can be selected and the rate converted on the way, and each has a check of its own.
_MAY_DIFFER = ("receive_antennas", "sample_rate", "version")


def link_tag(keys: Mapping[str, Any]) -> Tag:
    """Return the tag for the first sample of a recording that was made with these link keys."""
    return Tag(0, LINK_KEY, pmt.intern(json.dumps(dict(keys), default=str)))


def mismatch(link: Link, recorded: Mapping[str, Any]) -> str | None:
    """Return a warning if the `recorded` keys describe other bursts than `link` does."""
    differences = {key: value for key, value in shared_differences(link, recorded).items() if key not in _MAY_DIFFER}
    if not differences:
        return None
    ours = link.to_dict()
    listed = ", ".join(f"{key} = {value!r:.40} (here {ours[key]!r})" for key, value in differences.items())
    return (
        f"the recording was made with another link, which has {listed}. "
        "`mimoblind inspect RECORDING --print-link` prints its link file."
    )


def link_warning(link: Link, tags: list[Tag]) -> str | None:
    """Return the `mismatch` of a recorded link among `tags`, if there is one."""
    for tag in tags:
        if tag.key == LINK_KEY:
            with suppress(ValueError, AttributeError, RecursionError):  # not a tag of ours
                return mismatch(link, json.loads(pmt.write_string(tag.value)))
    return None

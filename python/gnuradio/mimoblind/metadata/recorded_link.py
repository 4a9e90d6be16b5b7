"""The link that a recording was made with, carried as a tag from its source to whichever receiver it reaches."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import pmt

from mimoblind import Link
from mimoblind.recordings.recorded_link import another_link

from ..runtime.inputs import Tag

LINK_KEY = "mimoblind_link"


def link_tag(keys: Mapping[str, Any]) -> Tag:
    """Return the tag for the first sample of a recording that was made with these link keys."""
    return Tag(0, LINK_KEY, pmt.intern(json.dumps(dict(keys), default=str)))


def link_warning(link: Link, tags: list[Tag]) -> str | None:
    """Return a warning if `tags` carry a link whose bursts are not those of `link`."""
    for tag in tags:
        if tag.key == LINK_KEY:
            with suppress(ValueError, AttributeError, TypeError, RecursionError):  # not a tag of ours
                recorded = json.loads(pmt.write_string(tag.value))
                recorded.pop("sample_rate", None)  # it may have been converted, and rx_rate tells
                return another_link(recorded, link)
    return None

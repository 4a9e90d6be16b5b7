"""What the block definitions call in GNU Radio Companion: checks that give one readable reason, and Link blocks.

GRC tells an expression nothing of the block that it belongs to, and an assertion cannot say why it failed. So
these functions look for GRC's block among their callers. Where they find none, GRC's own behaviour remains.
"""

import dataclasses
import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any

from mimoblind import InputError, Link, make_link
from mimoblind.link_differences import shared_differences
from mimoblind.schemes import as_link

from ..runtime import notices
from .link_files import link_file

USUAL_ID = "link"  # what the other blocks' Link parameter says as they are dropped
_PORT_COUNTS = ("transmitters", "transmit_antennas", "receive_antennas")
_SPARE_PORTS = 16  # where a count is not known; GRC cuts the wires of ports that vanish
_said: set[str] = set()


class BrokenLink:
    """Stands for a link that has an error, so that the blocks that use it keep their ports and report nothing."""

    def __init__(self, like: Link | None) -> None:
        self._like = like  # None for a link file that was never read

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or (self._like is None and name == "scheme"):
            raise AttributeError(name)
        if self._like is None and name in (*_PORT_COUNTS, "receiver_inputs"):
            return _SPARE_PORTS
        return getattr(self._like or make_link("cooperative"), name)

    def replace(self, **keys: Any) -> "BrokenLink":
        return self


def link_value(scheme: str, **keys: Any) -> Link | BrokenLink:
    """Return the value of a scheme's Link block."""
    return _value(lambda: make_link(scheme, **keys), _rough_link(scheme, keys))


def link_file_value(path: str) -> Link | BrokenLink:
    """Return the value of a Link File block."""
    return _value(lambda: link_file(path), None)


def check(*rules: Callable[[], Any], **ranges: tuple[Any, float, float]) -> bool:
    """Give the block the first reason that its parameters will be refused: a name's (value, low, high) that is out
    of range, or the InputError of a rule. Parameters that GRC has found fault with itself are left to it."""
    block = _calling_block()
    if block is not None and not all(parameter.is_valid() for parameter in block.params.values()):
        return True
    try:
        for name, (value, low, high) in ranges.items():
            if not low <= value <= high:
                raise InputError(f"{name} = {value!r} is not allowed. Use {low:.10g} to {high:.10g}.")
        for rule in rules:
            rule()
    except InputError as error:
        if block is None:
            return False
        block.add_error_message(str(error))
    return True


def check_with(link: Any, scheme: str | None, *rules: Callable[[], Any], index: int = 0, **ranges: Any) -> bool:
    """As `check`, for a block that needs a link of `scheme`, and perhaps a transmitter's `index` in it."""
    block = _calling_block()
    if not isinstance(link, Link) or scheme not in (None, link.scheme):
        for port in block.ports() if block is not None else ():
            del getattr(port, "_error_messages", [])[:]  # how many ports there should be is not known
        if isinstance(link, BrokenLink):
            return True
        if isinstance(link, str):
            return check(
                lambda: require(False, f"Link is the text {link!r}. Give the ID of a Link or Link File block.")
            )
        return check(lambda: as_link(link, scheme))
    return check(lambda: link.check_transmitter(index), *rules, **ranges)


def check_channel(link: Any, transmitters: int, **keys: Any) -> bool:
    """The check of the MIMO Channel block. A file of gains is sought only when the flowgraph runs."""
    from ..simulation.channel import check_settings

    keys["gains"] = None if isinstance(keys["gains"], str) else keys["gains"]
    return check_with(
        link, None, lambda: check_settings(link, transmitters, **keys), transmitters=(transmitters, 0, 256)
    )


def require(condition: Any, reason: str) -> None:
    """A rule for `check`."""
    if not condition:
        raise InputError(reason)


def change_link(link: Link, keys: Mapping[str, Any]) -> Link:
    """Return a running flowgraph's link with `keys` changed, or as it is, with a warning, if they cannot be."""
    try:
        if not (fixed := shared_differences(link.to_dict(), keys)):
            return make_link(**link.to_dict() | dict(keys))
        if (text := notices.cannot_change(next(iter(fixed)))) not in _said:
            _said.add(text)
            notices.say("mimoblind link", text)
    except InputError as error:
        notices.say("mimoblind link", f"unchanged: {error}")
    return link


def _value(make: Callable[[], Link], rough: Link | None) -> Link | BrokenLink:
    if (block := _calling_block()) is None:
        return make()
    _take_usual_id(block)
    try:
        block.last_good_link = make()
    except InputError:  # the block's own check reports it
        return BrokenLink(getattr(block, "last_good_link", rough))
    return block.last_good_link


def _calling_block() -> Any:
    """Return the block of GRC that is being evaluated."""
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith(("gnuradio.grc", "grc.")):
            for name in ("variable_block", "self"):
                if getattr(found := frame.f_locals.get(name), "is_block", False):
                    return found
        frame = frame.f_back
    return None


def _take_usual_id(block: Any) -> None:
    """GRC names a new block after its type. Rename it if others look for the usual ID and nothing has that."""
    others = [other for other in block.parent_flowgraph.blocks if other is not block and other.enabled]
    words = {
        word for other in others for parameter in other.params.values() for word in re.findall(r"\w+", parameter.value)
    }
    wanted = any(re.match(rf"{USUAL_ID}\b", other.params["link"].value) for other in others if "link" in other.params)
    free = all(other.name != USUAL_ID for other in others)
    if re.fullmatch(rf"{block.key}_\d+", block.name) and wanted and free and block.name not in words:
        block.params["id"].set_value(USUAL_ID)


def _rough_link(scheme: str, keys: Mapping[str, Any]) -> Link:
    """Return the scheme's usual link with the numbers of ports in `keys`, unchecked."""
    link = make_link(scheme)
    for field in dataclasses.fields(link):
        if field.name in _PORT_COUNTS:
            most = max(field.metadata["choices"] or [field.metadata["high"]])
            count = keys.get(field.name)
            fits = isinstance(count, int) and 1 <= count <= most
            object.__setattr__(link, field.name, count if fits else min(most, _SPARE_PORTS))
    return link

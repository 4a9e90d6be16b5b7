"""What the block definitions call in GNU Radio Companion: checks that give one readable reason, and Link blocks.

Where the reason cannot be put on the block (runtime/grc_internals.py), its assertion fails and the console says why.
"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

from mimoblind import InputError, Link, make_link
from mimoblind.link_differences import shared_differences
from mimoblind.schemes import as_link

from ..runtime import grc_internals, notices
from .link_files import link_file, plugin_link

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


def link_file_value(path: str, plugin: str = "") -> Link | BrokenLink:
    """Return the value of a Link File block."""
    return _value(lambda: link_file(path, plugin), None)


def plugin_link_value(scheme: str, keys: Mapping[str, Any], plugin: str) -> Link | BrokenLink:
    """Return the value of a Plug-in Link block."""
    return _value(lambda: plugin_link(scheme, keys, plugin), None)


def check(*rules: Callable[[], Any], **ranges: tuple[Any, float, float]) -> bool:
    """Give the block the first reason that its parameters will be refused: a name's (value, low, high) that is out
    of range, or the InputError of a rule. Parameters that GRC has found fault with itself are left to it."""
    if grc_internals.has_bad_parameter():
        return True
    try:
        for name, (value, low, high) in ranges.items():
            if not low <= value <= high:
                raise InputError(f"{name} = {value!r} is not allowed. Use {low:.10g} to {high:.10g}.")
        for rule in rules:
            rule()
    except InputError as error:
        if not grc_internals.show_error(str(error)):
            _say_once("mimoblind", str(error))
            return False
    return True


def check_with(link: Any, scheme: str | None, *rules: Callable[[], Any], index: int = 0, **ranges: Any) -> bool:
    """As `check`, for a block that needs a link of `scheme`, and perhaps a transmitter's `index` in it."""
    if not isinstance(link, Link) or scheme not in (None, link.scheme):
        grc_internals.excuse_ports()  # how many ports there should be is not known
        if isinstance(link, BrokenLink):
            return True
        if isinstance(link, str):
            return check(
                lambda: require(False, f"Link is the text {link!r}. Give the ID of a Link or Link File block.")
            )
        return check(lambda: as_link(link, scheme))
    return check(lambda: link.check_transmitter(index), *rules, **ranges)


def check_air_control(link: Any, index: int = 0, **ranges: Any) -> bool:
    """The check of the blocks of air control. Keys are sought only when the flowgraph runs."""
    from mimoblind.air_control.schedule import checked_link

    return check_with(link, "cooperative", lambda: checked_link(link), index=index, **ranges)


def check_channel(link: Any, transmitters: int, **keys: Any) -> bool:
    """The check of the MIMO Channel block. Files are sought only when the flowgraph runs."""
    from ..simulation.channel import check_settings

    keys["gains"] = None if isinstance(keys["gains"], str) else keys["gains"]
    return check_with(
        link, None, lambda: check_settings(link, transmitters, **keys), transmitters=(transmitters, 0, 256)
    )


def check_front_end(link: Any, vector: bool, **signal: Any) -> bool:
    """The check of the Front End block, whose link may be None."""
    from ..transceivers.front_end import make_conditioner

    if link is not None:
        return check_with(link, None, lambda: make_conditioner(link))
    return check(lambda: make_conditioner(**signal), antennas=(signal["antennas"], 1, 1024 if vector else 128))


def check_common_offset(link: Any, max_offset: float) -> bool:
    """The check of the Common Offset block."""
    from mimoblind.receiving.common_offset import check_reach

    return check_with(link, None, lambda: check_reach(link, max_offset))


def require(condition: Any, reason: str) -> None:
    """A rule for `check`."""
    if not condition:
        raise InputError(reason)


def change_link(link: Link, keys: Mapping[str, Any]) -> Link:
    """Return a running flowgraph's link with `keys` changed, or as it is, with a warning, if they cannot be."""
    try:
        if not (fixed := shared_differences(link.to_dict(), keys)):
            return make_link(**link.to_dict() | dict(keys))
        _say_once("mimoblind link", notices.cannot_change(next(iter(fixed))))
    except InputError as error:
        notices.say("mimoblind link", f"unchanged: {error}")
    return link


def _value(make: Callable[[], Link], rough: Link | None) -> Link | BrokenLink:
    if (memory := grc_internals.block_memory()) is None:
        return make()
    grc_internals.take_id(USUAL_ID)
    try:
        memory["last good link"] = make()
    except InputError:  # the block's own check reports it
        return BrokenLink(memory.get("last good link", rough))
    return memory["last good link"]


def _say_once(speaker: str, text: str) -> None:
    if text not in _said:
        _said.add(text)
        notices.say(speaker, text)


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

"""Making a link, its transmitters and its receiver, for any registered scheme."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from .errors import InputError
from .link import LINK_VERSION, Link
from .plugins.registry import SCHEMES as SCHEMES
from .plugins.registry import find_scheme, scheme_names
from .settings import lower_keys
from .text import read_toml, shown

if TYPE_CHECKING:
    from .phy.transmitter import BurstTransmitter
    from .receiving.buffering import BurstReceiver


def make_link(scheme: str | None = None, **keys: Any) -> Link:
    """Return the checked link that these link-file keys describe."""
    keys = lower_keys(keys)
    scheme = keys.pop("scheme", scheme)
    if scheme is None:
        raise InputError(f'the key scheme is missing. Add scheme = "..." with one of: {", ".join(scheme_names())}.')
    version = keys.pop("version", LINK_VERSION)
    if version not in (LINK_VERSION, str(LINK_VERSION), f"{LINK_VERSION}.0"):
        is_newer = isinstance(version, int) and version > LINK_VERSION
        raise InputError(
            f"version = {shown(version)} is not known to this release, which reads version {LINK_VERSION}. "
            + ("Upgrade gr-mimoblind." if is_newer else f"Write version = {LINK_VERSION}.")
        )
    return find_scheme(scheme.strip().lower() if isinstance(scheme, str) else scheme).link.from_mapping(keys)


def load_link(path: str | Path) -> Link:
    """Return the checked link in a TOML link file."""
    keys = read_toml(path)
    try:
        return make_link(**keys)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from error.__cause__


def as_link(link: Link | str | Path, scheme: str | None = None) -> Link:
    """Return `link`, loading it if it is a link file's path. With `scheme`, refuse any other."""
    if isinstance(link, str | Path):
        link = load_link(link)
    if not isinstance(link, Link):
        raise InputError(f"link = {link!r} is not a link. Give make_link(...) or the path of a link file.")
    if scheme not in (None, link.scheme):
        raise InputError(f"this needs a {scheme} link, not a {link.scheme} one. Change the link's scheme.")
    return link


def make_transmitter(link: Link, index: int = 0) -> BurstTransmitter:
    """Return transmitter number `index` of a link."""
    return find_scheme(link.scheme).transmitter(link, index)


def make_receiver(link: Link) -> BurstReceiver:
    """Return a link's receiver, with its compiled loops loaded so that none compiles while samples flow."""
    from . import preparation

    if preparation.is_on_demand():
        return find_scheme(link.scheme).receiver(link)
    with preparation.helpers(preparation.shared_parts(link.scheme)):
        receiver = find_scheme(link.scheme).receiver(link)
        receiver.prepare()
    return receiver

"""Socket addresses as users write them, and which of them stay on this computer."""

import ipaddress
import os
import re
from typing import NamedTuple

from ..errors import InputError

_TCP = re.compile(r"(?:tcp://)?(?P<host>\*|[\w.-]+|\[[0-9A-Fa-f:.]+\])(?::(?P<port>\d{1,5}|\*))?", re.ASCII)


class Address(NamedTuple):
    endpoint: str  # as ZeroMQ takes it
    is_local: bool


def parse_address(text: str, default_port: int | None = None) -> Address:
    """Read HOST, HOST:PORT, tcp://HOST:PORT or ipc://PATH. No name is looked up, so only localhost is local."""
    text = text.strip()
    if text.startswith("ipc://") and len(text) > len("ipc://"):
        path = text.removeprefix("ipc://")
        if os.path.isfile(path):  # ZeroMQ would delete it to listen there
            raise InputError(f"{path} is a file, not a socket. Choose another path.")
        return Address(text, True)
    match = _TCP.fullmatch(text)
    port = match and (match["port"] or default_port)
    if not match or not port or (port != "*" and not 0 < int(port) < 65536):
        raise InputError(f"{text!r} is not a socket address. Write tcp://HOST:PORT or ipc://PATH.")
    host = "127.0.0.1" if match["host"].lower() == "localhost" else match["host"]
    try:
        is_local = ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        is_local = False
    return Address(f"tcp://{host}:{port}", is_local)


def control_endpoint(text: str, default_port: int, has_keys: bool) -> str:
    """Return the endpoint of a collector's socket, refusing one that leaves this computer without keys."""
    address = parse_address(text, default_port)
    if not address.is_local and not has_keys:
        raise InputError(
            f"{address.endpoint} is not a loopback address, and the collector's sockets key transmitters. "
            "Make keys with `mimoblind keys DIR` and give them to each end (--keys)."
        )
    return address.endpoint

"""IQ over gr-zeromq. All antennas travel as one vector stream, so they cannot slip apart."""

from typing import Any

from gnuradio import gr, zeromq

from mimoblind import InputError
from mimoblind.network.addresses import parse_address

_POLL_MS = 100
_QUEUE = 64  # frames, beyond which PUSH waits and PUB drops


def iq_source(address: str, channels: int, subscribe: bool = False, tags: bool = True) -> Any:
    """Return a PULL, or SUB, source that connects to the sink at `address`."""
    make = zeromq.sub_source if subscribe else zeromq.pull_source
    return _open(make, parse_address(address).endpoint, channels, tags)


def iq_sink(address: str, channels: int, publish: bool = False, tags: bool = True) -> Any:
    """Return a PUSH, or PUB, sink that listens at `address`, which must be on this computer."""
    endpoint, is_local = parse_address(address)
    if not is_local:
        raise InputError(
            f"{endpoint} is not a loopback address, and gr-zeromq's sockets take no keys. "
            "Listen on 127.0.0.1 and reach it from the other computer through `ssh -L`."
        )
    return _open(zeromq.pub_sink if publish else zeromq.push_sink, endpoint, channels, tags)


def _open(make: Any, endpoint: str, channels: int, tags: bool) -> Any:
    try:
        return make(gr.sizeof_gr_complex, channels, endpoint, _POLL_MS, tags, _QUEUE)
    except RuntimeError as error:
        raise InputError(f"cannot open the socket {endpoint}: {error}. Check the address.") from None

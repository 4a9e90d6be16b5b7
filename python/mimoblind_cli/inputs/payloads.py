"""Reading the files that users send."""

import sys
from collections.abc import Iterator

from mimoblind import InputError, Link
from mimoblind.air_control.offers import MAX_FILE_BYTES


def read_payload_files(link: Link, names: list[str]) -> list[bytes]:
    """Return each transmitter's data, from one common file or one file each, as the scheme needs."""
    wanted = 1 if link.common_data else link.transmitters
    if len(names) != wanted:
        meaning = "the sensors' common data" if link.common_data else "one for each transmitter"
        raise InputError(f"this {link.scheme} link takes {wanted} FILE, {meaning}, but got {len(names)}.")
    contents = [read_payload_file(name) for name in names]
    return contents * link.transmitters if link.common_data else contents


def read_payload_file(name: str) -> bytes:
    """Return the bytes of a file, or of standard input for -."""
    try:
        with open(sys.stdin.fileno() if name == "-" else name, "rb", closefd=name != "-") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}. Check the path.") from None
    if not data:
        raise InputError(f"{name} is empty, so there is nothing to send. Give a file of at least one byte.")
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{name} is over the limit of {MAX_FILE_BYTES} bytes. Split it.")
    return data


def cut(link: Link, data: bytes) -> Iterator[bytes]:
    """Yield `data` in packets of the link's size; the last may be shorter."""
    return (data[first : first + link.packet_size] for first in range(0, len(data), link.packet_size))

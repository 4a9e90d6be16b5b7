"""GNU Radio's serialised PMTs. The core cannot import pmt to read them."""

import io
import struct
from typing import Any

MALFORMED = (struct.error, ValueError, TypeError, KeyError, IndexError, RecursionError, OverflowError)
_CONSTANTS = {0x00: True, 0x01: False, 0x06: None}
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}
_SYMBOL, _COMPLEX, _UNIFORM_VECTOR, _PAIRS, _SEQUENCES = 0x02, 0x05, 0x0A, (0x07, 0x09), (0x08, 0x0C)
_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)  # of a uniform vector, by its type


def read_dictionary(stream: io.BytesIO) -> dict[str, Any]:
    """Return the next PMT, a dictionary, which is a chain of pairs. Damage raises one of MALFORMED."""
    items = {}
    while (tag := _number(stream, "B")) in _PAIRS:
        key, value = _value(stream)
        items[key] = value
    if _CONSTANTS[tag] is not None:
        raise ValueError
    return items


def _value(stream: io.BytesIO) -> Any:
    """A uniform vector is returned as its bytes."""
    tag = _number(stream, "B")
    if tag in _NUMBERS:
        return _number(stream, _NUMBERS[tag])
    if tag == _SYMBOL:
        return stream.read(_number(stream, ">H")).decode(errors="replace")
    if tag == _COMPLEX:
        return complex(_number(stream, ">d"), _number(stream, ">d"))
    if tag == _UNIFORM_VECTOR:
        size = _ITEM_BYTES[_number(stream, "B") & 0x7F] * _number(stream, ">I")
        stream.read(_number(stream, "B"))  # padding
        return stream.read(size)
    if tag in _PAIRS or tag in _SEQUENCES:
        return tuple(_value(stream) for _ in range(2 if tag in _PAIRS else _number(stream, ">I")))
    return _CONSTANTS[tag]


def _number(stream: io.BytesIO, layout: str) -> Any:
    return struct.unpack(layout, stream.read(struct.calcsize(layout)))[0]

"""The messages between collector and sensors: one JSON object per frame, checked field by field."""

import json
import re
from collections.abc import Callable, Collection, Sequence
from typing import Any

from ..errors import InputError
from ..link import MAX_PACKET_SIZE

PROTOCOL_VERSION = 1
MAX_MESSAGE_BYTES = 16384

Check = Callable[[Any], bool]


def _whole(high: int) -> Check:
    return lambda value: type(value) is int and 0 <= value <= high


def _real(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e13


def _text(pattern: str) -> Check:
    return lambda value: isinstance(value, str) and re.fullmatch(pattern, value, re.DOTALL) is not None


def _of(kind: type) -> Check:
    return lambda value: isinstance(value, kind)


def _optional(check: Check) -> Check:
    return lambda value: value is None or check(value)


_COUNT, _NAME = _whole(2**53), _text("[0-9a-f]{1,32}")
_TIMING = {"slot": _whole(2**48 - 1), "delay_samples": _real, "offset_hz": _real}
_FIELDS: dict[str, dict[str, Check]] = {
    "hello": {
        "sensor": _whole(254),
        "instance": _NAME,
        "token": _COUNT,
        "link": _of(dict),
        "frequency": _real,
        "signature": lambda value: isinstance(value, list) and all(map(_real, value)),
    },
    "status": {
        "instance": _NAME,
        "locked": _of(bool),
        "own_data": _of(bool),
        "beacon_snr_db": _optional(_real),
        **dict.fromkeys(("overflows", "underflows", "late", "missed", "lost_beacons"), _COUNT),
    },
    "welcome": {"session": _NAME, "token": _COUNT, "schedule": _of(dict)},
    "probe": _TIMING,
    "burst": {
        **_TIMING,
        "sequence": _optional(_whole(0xFFFF)),
        "payload": _optional(_text(f"([0-9a-f]{{2}}){{1,{MAX_PACKET_SIZE}}}")),
    },
    "refusal": {"reason": _text(".{0,2000}")},
}
FROM_SENSORS = ("hello", "status")
FROM_COLLECTOR = ("welcome", "probe", "burst", "refusal")


def encode(kind: str, **fields: Any) -> bytes:
    return json.dumps({"version": PROTOCOL_VERSION, "type": kind, **fields}).encode()


def decode(frames: Sequence[bytes], kinds: Collection[str]) -> dict[str, Any]:
    """Return the message in `frames` if it is one of `kinds`, or raise InputError. Unknown fields are ignored."""
    if len(frames) != 1 or len(frames[0]) > MAX_MESSAGE_BYTES:
        raise InputError(f"a message must be one frame of at most {MAX_MESSAGE_BYTES} bytes.")
    try:
        message = json.loads(frames[0].decode())
    except (ValueError, RecursionError):
        message = None
    if not isinstance(message, dict):
        raise InputError("a message must be a JSON object in UTF-8.")
    kind = message.get("type")
    # A refusal is read whatever its version, since it is how another release says that the versions differ.
    if kind != "refusal" and not (_whole(1000)(message.get("version")) and message["version"] == PROTOCOL_VERSION):
        raise InputError(f"this end speaks version {PROTOCOL_VERSION}. Install the same release on every computer.")
    if not isinstance(kind, str) or kind not in kinds:
        raise InputError(f"a message's type must be one of: {', '.join(kinds)}.")
    for name, check in _FIELDS[kind].items():
        if name not in message or not check(message[name]):
            raise InputError(f"the field {name} of a {kind} message is missing or out of range.")
    return message

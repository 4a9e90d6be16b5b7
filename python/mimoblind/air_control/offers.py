"""The control messages that go with a file: the sensor's offer, and the collector's answers."""

import enum
import hashlib
import struct
from typing import NamedTuple

MAX_FILE_BYTES = 1 << 28
_OFFER, _ANSWER = struct.Struct(">BI32s"), struct.Struct(">BI")
_OFFER_TYPE = 1


class Offer(NamedTuple):
    length: int  # bytes
    digest: bytes  # SHA-256

    @classmethod
    def of(cls, data: bytes) -> "Offer":
        return cls(len(data), hashlib.sha256(data).digest())

    def pack(self) -> bytes:
        return _OFFER.pack(_OFFER_TYPE, *self)

    @classmethod
    def unpack(cls, message: bytes) -> "Offer | None":
        return cls(*_OFFER.unpack(message)[1:]) if len(message) == _OFFER.size and message[0] == _OFFER_TYPE else None


class Verdict(enum.IntEnum):
    SEND = 2
    VERIFIED = 3
    REFUSED = 4


class Answer(NamedTuple):
    verdict: Verdict
    offset: int = 0  # from which to send

    def pack(self) -> bytes:
        return _ANSWER.pack(*self)

    @classmethod
    def unpack(cls, message: bytes) -> "Answer | None":
        if len(message) != _ANSWER.size or message[0] not in list(Verdict):
            return None
        return cls(Verdict(message[0]), _ANSWER.unpack(message)[1])

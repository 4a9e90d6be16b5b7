"""The connection between a simulated radio and the air: a JSON header, then arrays of samples."""

import json
import socket
import struct
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

_LENGTH = struct.Struct("<I")


class Wire:
    """A Unix stream socket, on which the death of either end shows at once as a ConnectionError."""

    def __init__(self, connection: socket.socket) -> None:
        self._socket = connection

    @classmethod
    def connect(cls, path: str) -> "Wire":
        connection = socket.socket(socket.AF_UNIX)
        try:
            connection.connect(path)
        except OSError:
            connection.close()
            raise
        return cls(connection)

    def send(self, header: dict[str, Any], arrays: Sequence[np.ndarray] = ()) -> None:
        text = json.dumps({**header, "shapes": [array.shape for array in arrays]}).encode()
        try:
            self._socket.sendall(_LENGTH.pack(len(text)) + text)
            for array in arrays:
                self._socket.sendall(np.ascontiguousarray(array, dtype=np.complex64).reshape(-1).view(np.uint8).data)
        except OSError:
            raise _ended() from None

    def receive(self) -> tuple[dict[str, Any], list[np.ndarray]]:
        (length,) = _LENGTH.unpack(self._read(_LENGTH.size))
        header = json.loads(self._read(length))
        shapes = header.pop("shapes")
        return header, [np.frombuffer(self._read(8 * m * n), np.complex64).reshape(m, n) for m, n in shapes]

    def is_open(self) -> bool:
        try:
            return bool(self._socket.recv(1, socket.MSG_PEEK | socket.MSG_DONTWAIT))
        except OSError as error:
            return isinstance(error, BlockingIOError)

    def close(self) -> None:
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)  # wakes a thread that waits in `receive`
        self._socket.close()

    def _read(self, size: int) -> bytearray:
        data = bytearray(size)
        rest = memoryview(data)
        while len(rest):
            try:
                count = self._socket.recv_into(rest)
            except OSError:
                count = 0
            if not count:
                raise _ended()
            rest = rest[count:]
        return data


def _ended() -> ConnectionError:
    return ConnectionError("the simulated air has stopped.")

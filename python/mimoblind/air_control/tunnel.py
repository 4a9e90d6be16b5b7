"""A Linux TUN interface, through which IP packets enter and leave the radio link."""

import errno
import os
import re
import struct
import sys
from contextlib import suppress

from ..errors import InputError
from .messages import MAX_MESSAGE_BYTES

_TUNSETIFF, _TUN_WITHOUT_HEADER = 0x400454CA, 0x1001
_MOST_AT_ONCE = 64  # packets, so that a flood cannot hold up the radio
_REMEDIES = {
    errno.EPERM: "Make it first, with: sudo ip tuntap add {name} mode tun user $USER",
    errno.EACCES: "Allow this user to open /dev/net/tun",
    errno.ENOENT: "Load the kernel's tun module, or pass /dev/net/tun into this container",
    errno.EBUSY: "Stop the program that has it, or choose another name",
}


class Tunnel:
    """Opens the interface `name`. One that does not exist is made, and lasts until `close`."""

    def __init__(self, name: str) -> None:
        if not re.fullmatch(r"\w[\w.-]{0,14}", name, re.ASCII):
            raise InputError(f"{name!r} cannot name an interface. Use 1 to 15 letters and digits, as in mimo0.")
        if sys.platform != "linux":
            raise InputError("a tunnel needs Linux. Send files or PDUs instead.")
        import fcntl

        self.name = name
        try:
            self._device = open(os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK), "r+b", buffering=0)  # noqa: SIM115
            fcntl.ioctl(self._device, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _TUN_WITHOUT_HEADER))
        except OSError as error:
            remedy = _REMEDIES.get(error.errno or 0, "Choose a name that no other kind of interface has")
            raise InputError(f"cannot open the tunnel {name}: {error.strerror}. {remedy.format(name=name)}.") from None

    def read(self) -> list[bytes]:
        """Return the packets that wait. Multicast is dropped, since a computer's chatter would fill the downlink."""
        packets = []
        try:
            for _ in range(_MOST_AT_ONCE):
                if not (packet := self._device.read(1 << 16)):
                    break
                packets.append(packet)
        except OSError as error:
            raise OSError(f"the tunnel {self.name} has gone: {error.strerror}. Make it again, and restart.") from None
        return [packet for packet in packets if len(packet) <= MAX_MESSAGE_BYTES and _is_unicast(packet)]

    def write(self, packet: bytes) -> None:
        with suppress(OSError):  # the interface is down, or the packet is not IP
            self._device.write(packet)

    def close(self) -> None:
        self._device.close()


def _is_unicast(packet: bytes) -> bool:
    if packet[0] >> 4 == 4:
        return len(packet) >= 20 and packet[16] < 224
    return packet[0] >> 4 == 6 and len(packet) >= 40 and packet[24] != 0xFF

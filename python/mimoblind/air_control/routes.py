"""Which sensor an IP packet is for, learnt from the addresses that each has sent from."""

from collections import OrderedDict
from collections.abc import Sequence

_MOST_ROUTES = 256
_ADDRESSES = {4: (slice(12, 16), slice(16, 20)), 6: (slice(8, 24), slice(24, 40))}  # source and destination


class Routes:
    def __init__(self) -> None:
        self._sensors: OrderedDict[bytes, int] = OrderedDict()

    def learn(self, packet: bytes, sensor: int) -> None:
        if (addresses := _ADDRESSES.get(packet[0] >> 4)) is not None:
            self._sensors[packet[addresses[0]]] = sensor
            self._sensors.move_to_end(packet[addresses[0]])
            if len(self._sensors) > _MOST_ROUTES:
                self._sensors.popitem(last=False)

    def sensors_for(self, packet: bytes, present: Sequence[int]) -> Sequence[int]:
        """A packet for an unknown address goes to all who are `present`, and the answer shows whose it is."""
        addresses = _ADDRESSES.get(packet[0] >> 4)
        sensor = self._sensors.get(packet[addresses[1]]) if addresses else None
        return [sensor] if sensor is not None and sensor in present else present

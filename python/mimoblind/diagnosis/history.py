"""As much of a run's packets as a report can show, in bounded memory."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from ..packets import LinkEstimate, Packet

Item = TypeVar("Item")

LISTED_PACKETS = 1000  # the first so many are listed, and as many failed ones after those
_SYMBOLS_KEPT = 256  # of a packet
_NO_ARRAYS: dict[str, Any] = {"channel": None, "impulse_response": None, "tap_delays_samples": None}


class Thinned(Generic[Item]):
    """Keeps at most `limit` items, evenly spread over all that were added."""

    def __init__(self, limit: int) -> None:
        self.stride = 1
        self._limit, self._seen = limit, 0
        self._items: list[Item] = []

    def add(self, item: Item) -> None:
        if self._seen % self.stride == 0:
            self._items.append(item)
            if len(self._items) > self._limit:
                self._items, self.stride = self._items[::2], 2 * self.stride
        self._seen += 1

    def __iter__(self) -> Iterator[Item]:
        return iter(self._items)


class Mark(NamedTuple):
    """Where a packet lay."""

    sample: int
    length: int
    transmitter: int | None
    crc_ok: bool


class Point(NamedTuple):
    """How a transmitter was heard in one burst."""

    sample: int
    offset_hz: float
    delay_samples: float
    snr_db: float
    crc_ok: bool


class Sounding(NamedTuple):
    """What one good packet measured of a transmitter. An unknown value is None."""

    sample: int
    level_dbfs: float | None
    delay_spread_samples: float | None
    doppler_hz: float | None
    evm_db: float | None


class History:
    """Give `add` every packet."""

    def __init__(self) -> None:
        self.packets = 0
        self.listed: list[Packet] = []
        # By sender and CRC, so that rare failures are not thinned away
        self.marks: dict[tuple[int | None, bool], Thinned[Mark]] = defaultdict(lambda: Thinned(4096))
        self.symbols: dict[tuple[int | None, bool], Thinned[np.ndarray]] = defaultdict(lambda: Thinned(24))
        # By transmitter
        self.points: dict[int, Thinned[Point]] = defaultdict(lambda: Thinned(2048))
        self.gains: dict[int, Thinned[np.ndarray]] = defaultdict(lambda: Thinned(256))  # power at each antenna
        self.channels: dict[int, np.ndarray] = {}  # the latest, from a good packet if there was one
        self.soundings: dict[int, Thinned[Sounding]] = defaultdict(lambda: Thinned(2048))
        # The delays in samples, and the power of the impulse response at each
        self.profiles: dict[int, Thinned[tuple[np.ndarray, np.ndarray]]] = defaultdict(lambda: Thinned(256))
        self.responses: dict[int, LinkEstimate] = {}  # the latest that has one
        self._good_channels: set[int] = set()

    def add(self, packet: Packet) -> None:
        self.packets += 1
        if len(self.listed) < LISTED_PACKETS * (1 if packet.crc_ok else 2):
            links = tuple(replace(link, **_NO_ARRAYS) for link in packet.links)
            self.listed.append(replace(packet, symbols=None, links=links))
        key = packet.transmitter, packet.crc_ok
        self.marks[key].add(Mark(packet.sample, packet.length, *key))
        if packet.symbols is not None and packet.symbols.size:
            symbols = packet.symbols.ravel()
            self.symbols[key].add(symbols[:: -(-len(symbols) // _SYMBOLS_KEPT)].copy())
        for link in packet.links:
            k = link.transmitter
            if packet.transmitter not in (None, k):  # that transmitter's own packet gives it
                continue
            self.points[k].add(Point(packet.sample, link.offset_hz, link.delay_samples, link.snr_db, packet.crc_ok))
            self._add_sounding(packet, link)
            if link.channel is not None and link.channel.size:
                channel = np.nan_to_num(np.array(link.channel, dtype=complex).reshape(len(link.channel), -1))
                self.gains[k].add(np.sum(np.abs(channel) ** 2, axis=1))
                if packet.crc_ok or k not in self._good_channels:
                    self.channels[k] = channel
                if packet.crc_ok:
                    self._good_channels.add(k)

    def _add_sounding(self, packet: Packet, link: LinkEstimate) -> None:
        numbers = link.level_dbfs, link.delay_spread_samples, link.doppler_hz, packet.evm_db
        if any(number is not None for number in numbers):
            self.soundings[link.transmitter].add(Sounding(packet.sample, *numbers))
        if (profile := link.delay_profile) is not None and link.tap_delays_samples is not None:
            self.profiles[link.transmitter].add((link.tap_delays_samples, np.nan_to_num(profile)))
            self.responses[link.transmitter] = link

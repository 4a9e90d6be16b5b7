"""Stage blocks of the cooperative uplink, for building a chain of your own.

framer -> space_time_encoder -> training_inserter -> pulse shaping ... gsic_estimator -> space_time_decoder
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, cast

import numpy as np
import pmt

from mimoblind import InputError, Link, Packet
from mimoblind.cooperative import Estimate
from mimoblind.cooperative.acquisition import Arrival
from mimoblind.cooperative.layout import preamble
from mimoblind.cooperative.settings import CooperativeLink
from mimoblind.cooperative.stages import AnnouncedDecoder, TrainingListener, decoded_alphabet, framed_with
from mimoblind.cooperative.transmitter import frame_symbols
from mimoblind.schemes import as_link

from .metadata.bursts import LENGTH_KEY, MAX_BURST_SAMPLES, BurstBlock, burst_tags
from .metadata.messages import link_fields, packet_pdu, to_pmt
from .metadata.recorded_link import link_warning
from .metadata.time_tags import GapFinder
from .runtime.alignment import TimeAligner
from .runtime.base import Block, Claim, Tag
from .transceivers.transmitter import PacketSource

__all__ = ["framer", "gsic_estimator", "space_time_decoder", "space_time_encoder", "training_inserter"]

ESTIMATE_KEY = "cooperative_estimate"
MAX_BARE_SYMBOLS = 100_000


def _cooperative(link: Link | str | Path) -> CooperativeLink:
    return cast(CooperativeLink, as_link(link, "cooperative"))


class framer(PacketSource):
    """Turns each PDU on port `packets` into a tagged burst of header, pilot and payload symbols.

    A `constellation` of 2, 4, 8, 16 or 64 points replaces the link's for the payload. Give the decoder the same.
    """

    link: CooperativeLink

    def __init__(
        self, link: Link | str | Path, packets: Iterable[bytes] | None = None, constellation: Any = None
    ) -> None:
        link, self._alphabet = framed_with(_cooperative(link), constellation)
        super().__init__("cooperative framer", link, packets, outputs=1)

    def make_burst(self, payload: bytes, sequence: int, tags: list[Tag]) -> None:
        self.link.check_payload(payload)
        symbols = frame_symbols(self.link, payload, sequence, self._alphabet)
        self.emit(symbols, burst_tags(len(symbols), tags))


class space_time_encoder(BurstBlock):
    """Turns each tagged burst of symbols into sensor `index`'s column of the code. Zeros fill its last block."""

    def __init__(self, link: Link | str | Path, index: int = 0, length_key: str = LENGTH_KEY) -> None:
        link = _cooperative(link)
        link.check_transmitter(index)
        super().__init__("space-time encoder", length_key, inputs=1, outputs=1)
        self._code, self._index = link.space_time_code, index
        self.claim = Claim(f"number {index}", ("encoder", link))

    def transform(self, burst: np.ndarray, tags: list[Tag]) -> np.ndarray:
        symbols = np.pad(burst[0], (0, -burst.shape[1] % self._code.symbols))
        return self._code.encode(symbols)[self._index]


class training_inserter(BurstBlock):
    """Puts sensor `index`'s Gold training and the guard before each tagged burst, and `tail` zeros after."""

    def __init__(self, link: Link | str | Path, index: int = 0, tail: int = 12, length_key: str = LENGTH_KEY) -> None:
        link = _cooperative(link)
        link.check_transmitter(index)
        if not 0 <= tail <= MAX_BURST_SAMPLES:
            raise InputError(f"tail = {tail!r} is not allowed. Use 0 to {MAX_BURST_SAMPLES} symbols.")
        super().__init__("Gold training inserter", length_key, inputs=1, outputs=1)
        self._preamble, self._tail = preamble(link)[index], np.zeros(int(tail))
        self.claim = Claim(f"number {index}", ("training", link))

    def transform(self, burst: np.ndarray, tags: list[Tag]) -> np.ndarray:
        return np.concatenate([self._preamble, burst[0], self._tail])


class gsic_estimator(Block):
    """Passes the antennas on unchanged, with a cooperative_estimate tag just before each training.

    The tag holds the fields of cooperative.Estimate, counted from its own sample, with matrices flattened
    antenna by antenna. Port `estimates` gives the same in hertz and decibels.
    """

    searches = True

    def __init__(self, link: Link | str | Path) -> None:
        self.link = _cooperative(link)
        self._listener = TrainingListener(self.link)
        self._listener.prepare()
        antennas = self.link.receive_antennas
        joiner = TimeAligner(self.link.sample_rate, self.warn_once)
        super().__init__("GSIC estimator", antennas, antennas, publishes=["estimates"], joiner=joiner)
        self.latency = 2 * self._listener.lookahead  # it must search this far, and holds as much back
        self._heard_until = 0  # stream position after the latest training
        self._gaps = GapFinder(self.link.sample_rate)
        self._held: np.ndarray = np.empty((antennas, 0), dtype=np.complex64)  # samples that may yet get a tag
        self._tags: list[Tag] = []  # counted from the start of the stream
        self._emitted = 0

    def process(self, samples: np.ndarray, tags: list[Tag]) -> None:
        if self.link is not self._listener.link:
            successor = TrainingListener(self.link)
            successor.take_over(self._listener, self._heard_until)
            self._listener = successor
        if warning := link_warning(self.link, tags):
            self.warn_once(warning)
        self._tags += [tag._replace(index=tag.index + self._listener.counts.samples) for tag in tags]
        self._held = np.hstack([self._held, samples])
        for stretch in self._gaps.split(samples, tags):
            if stretch.lost:
                self._listener.gap()
            self._listener.process(stretch.samples)
        self._release()

    def finish(self) -> None:
        self._listener.flush()
        self._release()

    def _change_link(self, link: CooperativeLink) -> None:
        self.link = link

    def _release(self) -> None:
        while self._listener.arrivals:
            arrival = self._listener.arrivals.popleft()
            self._heard_until = arrival.origin + self.link.training_length * self.link.samples_per_symbol
            start, links = arrival.links(self.link)
            self.publish("estimates", to_pmt({"sample": start, "links": [link_fields(link) for link in links]}))
            arrival = arrival.counted_from(max(arrival.origin, self._emitted))
            self._tags.append(Tag(arrival.origin, ESTIMATE_KEY, to_pmt(vars(arrival.estimate))))
        count = self._listener.settled - self._emitted
        due = [tag._replace(index=tag.index - self._emitted) for tag in self._tags]
        self.emit(self._held[:, :count], [tag for tag in due if tag.index < count])
        self._held, self._emitted = self._held[:, count:], self._emitted + count
        self._tags = [tag for tag in self._tags if tag.index >= self._emitted]


class space_time_decoder(Block):
    """Tracks and equalises the burst after each cooperative_estimate tag, into a tagged burst of symbols.

    With `bare_symbols` = 0 the bursts come from the framer: the output is the payload's symbols, and ports
    `packets` and `failed` are those of the receiver. Otherwise each burst is that many symbols with no header.
    The symbols are those of `constellation`, at its own power beside the training, or else of the link's modulation.
    """

    def __init__(self, link: Link | str | Path, bare_symbols: int = 0, constellation: Any = None) -> None:
        self.link = _cooperative(link)
        if not 0 <= bare_symbols <= MAX_BARE_SYMBOLS:
            raise InputError(f"bare_symbols = {bare_symbols!r} is not allowed. Use 0 to {MAX_BARE_SYMBOLS}.")
        framing, alphabet = decoded_alphabet(self.link, bare_symbols, constellation)
        self._decoder = AnnouncedDecoder(framing, int(bare_symbols))
        self._decoder.alphabet = alphabet
        self._decoder.prepare()
        super().__init__("space-time decoder", self.link.receive_antennas, 1, publishes=["packets", "failed"])
        self.latency = self._decoder.lookahead
        self._framed = not bare_symbols

    def process(self, samples: np.ndarray, tags: list[Tag]) -> None:
        for tag in tags:
            if tag.key == ESTIMATE_KEY:
                origin = self._decoder.counts.samples + tag.index
                self._decoder.arrivals.append(Arrival(origin, self._estimate_in(tag)))
        self._deliver(self._decoder.process(samples))

    def finish(self) -> None:
        self._deliver(self._decoder.flush())

    def _change_link(self, link: CooperativeLink) -> None:
        self._decoder.link = link.replace(modulation=self._decoder.link.modulation)

    def _estimate_in(self, tag: Tag) -> Estimate:
        try:
            fields = pmt.to_python(tag.value)
            for name in ("channel", "channel_std"):
                fields[name] = fields[name].reshape(self.link.receive_antennas, self.link.transmitters)
            fields |= {name: fields[name].astype(complex) for name in ("channel", "dc")}
            return Estimate(**fields | {"detected": fields["detected"] > 0})
        except (KeyError, TypeError, ValueError, AttributeError):
            raise InputError(f"a {ESTIMATE_KEY} tag does not fit the link. Give both blocks the same link.") from None

    def _deliver(self, packets: list[Packet]) -> None:
        for packet in packets:
            if packet.symbols is not None:
                self.emit(packet.symbols, burst_tags(len(packet.symbols)))
            if self._framed:
                self.publish("packets" if packet.crc_ok else "failed", packet_pdu(packet))

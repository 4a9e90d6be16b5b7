"""The collector cut in two, for the stage blocks: one half finds training, the other decodes."""

from collections import deque
from collections.abc import Generator
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError
from ..link import MODULATIONS
from ..packets import Packet
from ..phy.constellations import Constellation, constellation
from ..phy.given_constellations import given_constellation
from ..receiving.buffering import Job, Read, Scan
from .acquisition import Arrival
from .demodulator import demodulate_thoroughly
from .frames import Part
from .layout import burst_samples
from .receiver import Collector
from .settings import CooperativeLink

_STEP = 1024  # samples that the decoder moves on by while it waits for an arrival


def framed_with(link: CooperativeLink, given: Any) -> tuple[CooperativeLink, Constellation]:
    """Return the link whose frames fit a constellation, and the constellation. None stands for the link's own."""
    alphabet = given_constellation(link.modulation if given is None else given).own
    names = {len(constellation(name).points): name for name in MODULATIONS}
    if len(alphabet.points) not in names:
        raise InputError(
            f"a frame cannot be sent with {len(alphabet.points)} points. Use a constellation of "
            f"{', '.join(map(str, names))} points, or send bare symbols."
        )
    return link.replace(modulation=names[len(alphabet.points)]), alphabet


def decoded_alphabet(link: CooperativeLink, bare_symbols: int, given: Any) -> tuple[CooperativeLink, Constellation]:
    """As `framed_with`, but bare symbols may have any number of points."""
    return (link, given_constellation(given).own) if bare_symbols and given is not None else framed_with(link, given)


class TrainingListener(Collector):
    """Returns no packets, but appends each training that it hears to `arrivals`."""

    def __init__(self, link: CooperativeLink) -> None:
        super().__init__(link)
        self.arrivals: deque[Arrival] = deque()

    def _take_burst(self, arrival: Arrival) -> Generator[Read | Job, Any, int | None]:
        self.arrivals.append(arrival)
        yield from ()
        return burst_samples(self.link, 0)


class AnnouncedDecoder(Collector):
    """Decodes the bursts in `arrivals`. Append each before giving the sample at its origin.

    With `bare_symbols`, a burst is that many symbols with no header or pilots, and its packet holds
    only the equalised symbols.
    """

    def __init__(self, link: CooperativeLink, bare_symbols: int = 0) -> None:
        super().__init__(link)
        self.arrivals: deque[Arrival] = deque()
        self.lookback = 2 * _STEP
        self._bare_symbols = bare_symbols

    def _scan(self, start: int) -> Scan:
        position, free = start, -np.inf
        while True:
            yield Read(position, _STEP)
            position += _STEP
            while self.arrivals and self.arrivals[0].origin < position:
                arrival = self.arrivals.popleft()
                if arrival.origin >= free:
                    length = yield from (self._take_bare if self._bare_symbols else self._take_burst)(arrival)
                    free = arrival.origin + (length or 0) - burst_samples(self.link, 0) / 2

    def _take_bare(self, arrival: Arrival) -> Generator[Read | Job, Any, int | None]:
        length = burst_samples(self.link, self._bare_symbols)
        samples = yield arrival.span(length)
        yield partial(self._equalise, samples, arrival, length)
        return length

    def _equalise(self, samples: np.ndarray, arrival: Arrival, length: int) -> list[Packet]:
        positions = np.arange(self.link.space_time_code.whole_blocks(self._bare_symbols))
        heard = demodulate_thoroughly(
            self.link, samples, None, arrival, Part(None, self.alphabet, len(positions), positions)
        )
        return [self._packet(heard._replace(symbols=heard.symbols[: self._bare_symbols]), arrival, None, length)]

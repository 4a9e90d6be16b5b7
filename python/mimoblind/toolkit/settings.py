"""The keys and the burst of a scheme that is described by its Spreading."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from ..errors import PluginError
from ..link import PulseLink
from ..phy.constellations import constellation
from ..phy.framing import FixedFrame
from ..receiving.spreading import Spreading
from ..settings import setting


@dataclass(frozen=True, kw_only=True)
class SpreadLink(PulseLink, ABC):
    """Transmitters with one antenna each, which send their own packets at about the same time.

    A scheme derives from this, sets `scheme`, gives the key `method` a default, and writes `spreading`.
    """

    transmit_antennas: int = setting(1, "antennas of each transmitter", choices=(1,))
    max_delay: float = setting(2.0, "how early or late a transmitter may be, symbols", low=0, high=64)
    method: str = setting("", "channel estimator")

    @abstractmethod
    def spreading(self, transmitter: int, symbols: int) -> Spreading:
        """Return how a transmitter sends so many data symbols and its known ones, at a mean power of 1.

        Every transmitter's burst has the same number of slots. The known symbols are what a method has to go by.
        """

    def frame(self, transmitter: int) -> FixedFrame:
        """Return a transmitter's header, CRC, whitening and code."""
        return FixedFrame(self, transmitter)

    @property
    def data_symbols(self) -> int:
        """Symbols that carry a packet."""
        return constellation(self.modulation).symbol_count(self.frame(0).bits)

    def checked_spreadings(self) -> list[Spreading]:
        """Return every transmitter's spreading. The compiled loops trust its shapes, so they are checked here."""
        symbols = self.data_symbols
        spreadings = [self.spreading(transmitter, symbols) for transmitter in range(self.transmitters)]
        for each in spreadings:
            if not (
                isinstance(each, Spreading)
                and each.known.shape == (1, spreadings[0].slots)
                and each.gain.shape == (1, *each.conjugate.shape) == (1, len(each.symbol), each.slots)
                and each.symbol.shape == each.conjugate.shape
                and set(each.symbol.ravel().tolist()) - {-1} == set(range(symbols))
                and each.known.any()
            ):
                raise PluginError(
                    f"{type(self).__name__}.spreading must return a Spreading for one antenna, with each of the "
                    f"{symbols} data symbols, some known ones, and as many slots for every transmitter."
                )
        return spreadings

    def typical_channel(self) -> dict[str, Any]:
        return {**super().typical_channel(), "max_delay": self.max_delay}

"""Chase combining: the LLRs of a packet's failed bursts are kept, and added to those of its next.

The payload's codeword is the same for any number of sensors, so their bursts combine with one another's.
"""

from collections import OrderedDict
from collections.abc import Hashable

import numpy as np

from ..phy import framing
from ..receiving.decoding import mean_square_sign
from .frames import PayloadFrame
from .layout import BurstLayout
from .receiver import Collector
from .settings import CooperativeLink

_MOST_PACKETS = 256
_MOST_BURSTS = 8  # of a packet; so one that was confidently wrong is forgotten in the end
_MAX_LLR = 12.0


class FailedBursts:
    """The LLRs of recent bursts that failed, by the name of their packet."""

    def __init__(self) -> None:
        self._packets: OrderedDict[Hashable, list[np.ndarray]] = OrderedDict()

    def of(self, name: Hashable) -> list[np.ndarray]:
        """Return a packet's list, to read and to change."""
        bursts = self._packets[name] = self._packets.pop(name, [])[-_MOST_BURSTS:]
        if len(self._packets) > _MOST_PACKETS:
            self._packets.popitem(last=False)
        return bursts


class CombiningFrame(PayloadFrame):
    """Decodes with the LLRs of `bursts` added. It leaves its own best among them, or clears them if the CRC holds."""

    def __init__(self, header: framing.Header, places: BurstLayout, bursts: list[np.ndarray]) -> None:
        super().__init__(header, places)
        self._bursts, self._count = bursts, len(bursts)
        self._earlier = np.sum(bursts, axis=0) if bursts else np.float32(0)
        self._sureness = 0.0

    def decode(self, llrs: np.ndarray) -> tuple[bytes] | None:
        message = super().decode(llrs)
        if message is None and self._count:
            message = super().decode(self.combined(llrs))
        if message is not None:
            self._bursts.clear()
        elif (sureness := mean_square_sign(llrs)) > self._sureness:
            self._bursts[self._count :], self._sureness = [np.clip(llrs, -_MAX_LLR, _MAX_LLR)], sureness
        return message

    def feedback(self, llrs: np.ndarray) -> np.ndarray:
        return super().feedback(self.combined(llrs)) + self._earlier

    def combined(self, llrs: np.ndarray) -> np.ndarray:
        return llrs + self._earlier


class CombiningCollector(Collector):
    """Takes bursts with one header and one `origin` for the same packet. Set `origin` before each."""

    def __init__(self, link: CooperativeLink, failed: FailedBursts) -> None:
        super().__init__(link)
        self.origin: Hashable = None
        self._failed = failed

    def _payload_frame(self, header: framing.Header, places: BurstLayout) -> PayloadFrame:
        if header.length > self.link.packet_size:
            return PayloadFrame(header, places)
        return CombiningFrame(header, places, self._failed.of((self.origin, header)))

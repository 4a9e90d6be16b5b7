"""The sending face of every scheme."""

from abc import ABC, abstractmethod

import numpy as np

from ..link import BURST_POWER, Link


class BurstTransmitter(ABC):
    """Turns a packet into a burst that can be decoded on its own."""

    def __init__(self, link: Link, index: int = 0) -> None:
        link.check_transmitter(index)
        self.link = link
        self.index = index

    def burst(self, payload: bytes, sequence: int = 0) -> np.ndarray:
        """Return (transmit antennas, samples), complex64, of magnitude at most 1. `sequence` wraps at 2^16."""
        self.link.check_payload(payload)
        samples = (self._waveform(bytes(payload), int(sequence)) * np.sqrt(BURST_POWER)).astype(np.complex64)
        magnitude = np.abs(samples)
        if magnitude.max() > 0.999:
            samples *= 0.999 / np.maximum(magnitude, 0.999)
        return samples

    def coded_bits(self, payload: bytes, sequence: int = 0) -> np.ndarray | None:
        """Return a packet's bits on air, in the order of `Packet.llrs`. With None, no bit errors are counted."""
        return None

    @abstractmethod
    def _waveform(self, payload: bytes, sequence: int) -> np.ndarray:
        """Return the burst (transmit antennas, samples) at a mean power of 1, summed over the antennas."""

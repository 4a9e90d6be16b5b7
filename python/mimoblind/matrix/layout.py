"""Where a packet's bits and the pilots lie in a burst. A burst is one block, and has no preamble."""

from functools import lru_cache

import numpy as np

from ..phy import pulses
from ..phy.constellations import constellation
from ..phy.framing import FixedFrame, RepeatedFrame
from ..phy.sequences import whitening_bits
from ..receiving.spreading import Spreading
from .modulation import Modulation, modulation_matrices
from .settings import MatrixLink

PILOT_SPACING = 57  # 1 more than a multiple of 8, so that the pilots also tell apart offsets that look alike
_PILOT_WHITENING = 64  # plus the user's number: which stretch of the whitening sequence
_REPEAT_WHITENING = 128


class StreamLayout:
    """One user's symbols, (streams, time). Bits fill them stream by stream within each time."""

    def __init__(self, link: MatrixLink, user: int, modulation: Modulation) -> None:
        self.alphabet = constellation(link.modulation)
        matrices = modulation.of(user)
        self.shape = matrices.shape[1:]

        # Pilots are on the first stream. They settle the rotation; they are too few to estimate a channel.
        self.pilot_times = np.arange(PILOT_SPACING - 1, modulation.length, PILOT_SPACING)
        signs = 1.0 - 2.0 * whitening_bits(len(self.pilot_times), _PILOT_WHITENING + user)
        self.pilots = signs * np.exp(1j * np.angle(self.alphabet.points[0]))
        self._data = np.delete(np.arange(self.shape[0] * self.shape[1]), self.pilot_times * self.shape[0])

        # Room beyond the frame is filled with further copies of it, whitened so that no two streams are alike.
        capacity = len(self._data) * self.alphabet.bits_per_symbol
        self.frame = RepeatedFrame(FixedFrame(link, user), capacity, _REPEAT_WHITENING + user)
        numbers = np.arange(self.shape[0] * self.shape[1]).reshape(self.shape[::-1]).T
        self.spreading = Spreading.of(numbers, matrices).with_known(numbers[0, self.pilot_times], self.pilots)
        self._matrices = matrices

    def precoded(self, payload: bytes, sequence: int) -> np.ndarray:
        """Return what the antennas send for a packet, (antennas, time)."""
        symbols = np.empty(self.shape[::-1], dtype=complex)
        symbols.ravel()[self._data] = self.alphabet.modulate(self.frame.encode(payload, sequence))
        symbols[self.pilot_times, 0] = self.pilots
        return (self._matrices * symbols.T).sum(axis=1)

    def data(self, values: np.ndarray) -> np.ndarray:
        """Return `values` (streams, time) in the order of the bits, without the pilots."""
        return values.T.ravel().take(self._data)


class BlockLayout:
    """A link's block. It is as long as the user with the fewest streams needs."""

    def __init__(self, link: MatrixLink) -> None:
        needed = constellation(link.modulation).symbol_count(FixedFrame(link, 0).bits)
        self.length = max(link.least_block, needed // min(link.streams))
        while self.length * min(link.streams) - self.length // PILOT_SPACING < needed:
            self.length += 1
        self.samples = pulses.shaped_length(self.length, link.samples_per_symbol)
        self.modulation = link_modulation(link, self.length)
        gains = link.receive_antennas * self.modulation.antennas
        self.opening = link_modulation(link, min(self.length, max(256, 16 * gains)))  # enough at a good SNR
        self.users = [StreamLayout(link, user, self.modulation) for user in range(link.transmitters)]


def link_modulation(link: MatrixLink, length: int) -> Modulation:
    """Return a link's first matrices, scaled so that each user sends unit power."""
    matrices = modulation_matrices(length, link.transmit_antennas, link.user_streams, link.matrix_seed)
    owner = np.repeat(range(link.transmitters), link.user_streams)
    return Modulation((matrices / np.sqrt(link.user_streams)[owner]).transpose(1, 2, 0), owner)


layout = lru_cache(maxsize=4)(BlockLayout)

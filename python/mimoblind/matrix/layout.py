"""Where a packet's bits and the pilots lie in a burst. A burst is one block, and has no preamble."""

from functools import lru_cache

import numpy as np

from ..phy import pulses
from ..phy.constellations import constellation
from ..phy.framing import FixedFrame, Repetition
from ..phy.sequences import whitening_bits
from .modulation import Modulation, modulation_matrices
from .settings import MatrixLink

PILOT_SPACING = 57  # 1 more than a multiple of 8, so that the pilots also tell apart offsets that look alike
_PILOT_WHITENING = 64  # plus the user's number: which stretch of the whitening sequence
_REPEAT_WHITENING = 128


class UserLayout:
    """One user's symbols, (streams, time). Bits fill them stream by stream within each time."""

    def __init__(self, link: MatrixLink, user: int, modulation: Modulation) -> None:
        self.alphabet = constellation(link.modulation)
        self.frame = FixedFrame(link.packet_size, link.fec, user)
        matrices = modulation.of(user)
        self.modulation = Modulation(matrices, np.zeros(matrices.shape[1], dtype=int))  # of this user alone
        self.shape = matrices.shape[1:]

        # Pilots are on the first stream. They settle the rotation; they are too few to estimate a channel.
        self.pilot_times = np.arange(PILOT_SPACING - 1, modulation.length, PILOT_SPACING)
        signs = 1.0 - 2.0 * whitening_bits(len(self.pilot_times), _PILOT_WHITENING + user)
        self.pilots = signs * np.exp(1j * np.angle(self.alphabet.points[0]))
        self._data = np.delete(np.arange(self.shape[0] * self.shape[1]), self.pilot_times * self.shape[0])

        # Room beyond the frame is filled with further copies of it, whitened so that no two streams are alike.
        capacity = len(self._data) * self.alphabet.bits_per_symbol
        self._copies = Repetition(self.frame.bits, capacity, _REPEAT_WHITENING + user)

    def symbols(self, payload: bytes, sequence: int) -> np.ndarray:
        """Return a packet's symbols."""
        return self._place(self.alphabet.modulate(self._copies.fill(self.frame.encode(payload, sequence))))

    def data(self, values: np.ndarray) -> np.ndarray:
        """Return `values` (streams, time) in the order of the bits, without the pilots."""
        return values.T.ravel()[self._data]

    def llrs(self, symbols: np.ndarray, noise_var: np.ndarray) -> np.ndarray:
        """Return the frame's LLRs, all copies added, from unbiased symbols and the noise variance of each."""
        return self._copies.gather(self.alphabet.llrs(self.data(symbols), self.data(noise_var)))

    def expected(self, llrs: np.ndarray) -> np.ndarray:
        """Return the mean of each symbol, given the frame's LLRs."""
        beliefs = np.tanh(self._copies.scatter(llrs) / 2).reshape(len(self._data), -1).T
        chances = np.prod(1 + (1 - 2 * self.alphabet.labels[..., None]) * beliefs, axis=1) / len(self.alphabet.points)
        return self._place(self.alphabet.points @ chances)

    def _place(self, data: np.ndarray) -> np.ndarray:
        symbols = np.empty(self.shape[::-1], dtype=complex)
        symbols.ravel()[self._data] = data
        symbols[self.pilot_times, 0] = self.pilots
        return symbols.T


class Layout:
    """A link's block. It is as long as the user with the fewest streams needs."""

    def __init__(self, link: MatrixLink) -> None:
        needed = constellation(link.modulation).symbol_count(FixedFrame(link.packet_size, link.fec, 0).bits)
        self.length = max(link.least_block, needed // min(link.streams))
        while self.length * min(link.streams) - self.length // PILOT_SPACING < needed:
            self.length += 1
        self.samples = pulses.shaped_length(self.length, link.samples_per_symbol)
        self.modulation = link_modulation(link, self.length)
        gains = link.receive_antennas * self.modulation.antennas
        self.opening = link_modulation(link, min(self.length, max(256, 16 * gains)))  # enough at a good SNR
        self.users = [UserLayout(link, user, self.modulation) for user in range(link.transmitters)]


def link_modulation(link: MatrixLink, length: int) -> Modulation:
    """Return a link's first matrices, scaled so that each user sends unit power."""
    matrices = modulation_matrices(length, link.transmit_antennas, link.user_streams, link.matrix_seed)
    owner = np.repeat(range(link.transmitters), link.user_streams)
    return Modulation((matrices / np.sqrt(link.user_streams)[owner]).transpose(1, 2, 0), owner)


layout = lru_cache(maxsize=4)(Layout)

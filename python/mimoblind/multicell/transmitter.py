"""A user: its short training, then its frame."""

import numpy as np

from ..phy import pulses
from ..phy.constellations import constellation
from ..phy.sequences import whitening_bits
from ..phy.transmitter import BurstTransmitter
from .settings import MulticellLink

_COVER_STREAM = 255


def cell_training(link: MulticellLink, cell: int | None = None) -> np.ndarray:
    """Return the training (users, training_symbols) of the link's cell, or of another.

    Users take the rows of a Fourier matrix in turn, cell after cell, so they are orthogonal until the rows run out
    and are reused. Each user also has a phase of its own, which tells it apart even by a single symbol.
    """
    users, time = np.arange(link.transmitters)[:, None], np.arange(link.training_symbols)
    row = (link.cell if cell is None else cell) * link.transmitters + users
    turns = row * time / len(time) + users / (link.transmitters * constellation(link.modulation).symmetry)
    return np.exp(2j * np.pi * turns) * (1.0 - 2.0 * whitening_bits(len(time), _COVER_STREAM))


def burst_symbols(link: MulticellLink, user: int, payload: bytes, sequence: int, cell: int | None = None) -> np.ndarray:
    """Return a burst's training and data symbols (burst_symbols,)."""
    data = constellation(link.modulation).modulate(link.frame(user, cell).encode(payload, sequence))
    return np.concatenate([cell_training(link, cell)[user], data])


class User(BurstTransmitter):
    """One of the cell's transmitters."""

    link: MulticellLink

    def coded_bits(self, payload: bytes, sequence: int = 0) -> np.ndarray:
        return self.link.frame(self.index).encode(payload, sequence)

    def _waveform(self, payload: bytes, sequence: int) -> np.ndarray:
        link = self.link
        return pulses.shape(
            burst_symbols(link, self.index, payload, sequence)[None], link.samples_per_symbol, link.rolloff
        )

"""Where everything lies in a burst: training, guard, then header and payload under the space-time code."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..phy import framing
from ..phy.constellations import constellation
from ..phy.pulses import shaped_length
from ..phy.sequences import gold_code, whitening_bits
from .settings import CooperativeLink

GUARD_SLOTS = 8  # silence after the training, so that an early sensor's data miss a late one's training
PILOT_SPACING = 16  # payload symbols after each pilot
HEADER_CODEWORD = framing.Codeword(framing.HEADER_BYTES + 2, "conv")
HEADER_SYMBOLS = HEADER_CODEWORD.bits  # QPSK, with every coded bit sent twice
_PAYLOAD_STREAM, _PILOT_STREAM = 1, 2  # of the whitening sequence


class BurstLayout(NamedTuple):
    """The symbols that enter the space-time encoder, for one payload length. The header comes first."""

    symbols: int
    payload: np.ndarray  # positions of the payload's symbols
    pilots: np.ndarray  # positions of the known QPSK symbols, the last block's filling included
    pilot_bits: np.ndarray
    codeword: framing.Codeword
    samples: int  # of the whole burst


@lru_cache(maxsize=32)
def layout(link: CooperativeLink, length: int) -> BurstLayout:
    """Return the layout of a burst with `length` payload bytes."""
    codeword = framing.codeword(length + framing.CRC_BYTES, link.fec, _PAYLOAD_STREAM, link.code_rate)
    index = np.arange(constellation(link.modulation).symbol_count(codeword.bits))
    payload = HEADER_SYMBOLS + index + index // PILOT_SPACING + 1
    symbols = link.space_time_code.whole_blocks(int(payload[-1]) + 1)
    pilots = np.setdiff1d(np.arange(HEADER_SYMBOLS, symbols), payload)
    pilot_bits = whitening_bits(2 * len(pilots), _PILOT_STREAM)
    return BurstLayout(symbols, payload, pilots, pilot_bits, codeword, burst_samples(link, symbols))


def header_bits(header: framing.Header) -> np.ndarray:
    """Return the bits of the header's symbols."""
    packed = header.pack()
    return np.tile(HEADER_CODEWORD.encode(packed + framing.crc16(packed)), 2)


def training(link: CooperativeLink) -> np.ndarray:
    """Return each sensor's training symbols, (sensors, training_length), all +1 or -1."""
    return np.array([gold_code(link.training_length, sensor) for sensor in range(link.transmitters)])


@lru_cache(maxsize=8)
def preamble(link: CooperativeLink) -> np.ndarray:
    """Return the training and the guard, (sensors, slots)."""
    return np.pad(training(link), ((0, 0), (0, GUARD_SLOTS)))


def burst_samples(link: CooperativeLink, symbols: int) -> int:
    """Return the length of a burst that carries so many symbols, pulse tails included."""
    slots = link.training_length + GUARD_SLOTS + link.space_time_code.slot_count(symbols)
    return shaped_length(slots, link.samples_per_symbol)

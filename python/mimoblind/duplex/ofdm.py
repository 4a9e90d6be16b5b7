"""The burst: one pilot symbol, then data symbols. docs/duplex.md is the specification.

A grid is (antennas, OFDM symbols, active carriers), with points of unit power. A label numbers what all the
antennas send on one group of carriers, which is a single carrier unless the precoder joins several.
"""

from functools import lru_cache

import numpy as np
import scipy.fft

from ..phy.compiled import empty, kernel
from ..phy.fourier import transform, twiddles
from ..phy.framing import FixedFrame, RepeatedFrame
from ..phy.sequences import whitening_bits
from .settings import DuplexLink

TAPER = 4  # samples over which one symbol fades into the next
_RISE = np.sin(np.pi / 2 * (np.arange(TAPER) + 0.5) / TAPER) ** 2
_PILOT_STREAM, _FILL_STREAM = 16, 20


class OfdmLayout:
    """Where everything lies in the bursts of one transmitter. It never changes, so threads may share it."""

    def __init__(self, link: DuplexLink, transmitter: int) -> None:
        name, precoder = transmitter ^ link.node, link.widely_linear
        self.antennas, self.size, self.prefix = link.transmit_antennas, link.subcarriers, link.prefix
        frame = FixedFrame(link, name)
        half = link.carriers // 2
        self.carriers = np.r_[-half:0, 1 : half + 1]
        self.frequencies = 2 * np.pi / self.size * self.carriers  # radians per sample

        # The subspace method needs each symbol to die away alone, so it gets silence in place of a taper.
        self.taper, self.guard = (0, link.prefix) if link.has_subspace_burst else (TAPER, 0)
        self.lead = self.taper + self.prefix  # samples from a symbol's start to its transform
        self.period = self.lead + self.size + self.guard

        self.groups = link.carriers // precoder.outputs  # group g holds carriers g, g + groups, ...
        self.label_bits = self.antennas * precoder.bits
        words = np.array(list(np.ndindex((len(precoder.codebook),) * self.antennas)))
        self._level = np.sqrt(precoder.power)
        self.points = precoder.codebook[words] / self._level  # (labels, antennas, carriers of a group)
        bit_values = 1 << np.arange(self.label_bits)[::-1]
        self.point_bits = (np.arange(len(words)) & bit_values[:, None] > 0).astype(np.float32)
        self.span = np.kron(precoder.span, np.eye(self.groups))  # (carriers, real dimensions of a stream)

        symbol_bits = self.groups * self.label_bits
        self.symbols = max(1 + -(-frame.bits // symbol_bits), link.fewest_symbols)
        self.capacity = (self.symbols - 1) * symbol_bits
        self.length = self.symbols * self.period + self.taper
        self.frame = RepeatedFrame(frame, self.capacity, _FILL_STREAM + name)

        # Antenna 1's pilot is antenna 0's, half a symbol later.
        signs = 1.0 - 2.0 * whitening_bits(link.carriers, _PILOT_STREAM + name)
        self.pilot = signs * np.exp(1j * np.pi * np.outer(range(self.antennas), self.carriers))
        self.pilot_samples = self.modulate(self.pilot[:, None])[:, : self.lead + self.size]

    def encode(self, payload: bytes, sequence: int) -> np.ndarray:
        """Return the labels (data symbols, groups) that carry a packet."""
        return self.labels(self.frame.encode(payload, sequence))

    def decode(self, llrs: np.ndarray) -> tuple[bytes, int] | None:
        """Return (payload, sequence) from the burst's LLRs, or None if the CRC fails."""
        return self.frame.decode(llrs)

    def labels(self, bits: np.ndarray) -> np.ndarray:
        """Return the labels (data symbols, groups) of the burst's bits."""
        labels = bits[:: self.label_bits].astype(np.int64)
        for bit in range(1, self.label_bits):
            labels += labels + bits[bit :: self.label_bits]
        return labels.reshape(-1, self.groups)

    def grid(self, labels: np.ndarray) -> np.ndarray:
        """Return the pilot symbol, followed by the data symbols that have these labels."""
        data = self.points.take(labels, axis=0).transpose(2, 0, 3, 1).reshape(self.antennas, len(labels), -1)
        return np.ascontiguousarray(np.concatenate([self.pilot[:, None], data], axis=1))

    def in_bit_order(self, symbols: np.ndarray) -> np.ndarray:
        """Flatten (data symbols, carriers, antennas) into the precoder's groups, at the precoder's own power."""
        grouped = symbols.reshape(len(symbols), -1, self.groups, self.antennas).transpose(0, 2, 3, 1)
        return grouped.ravel() * self._level

    def modulate(self, grid: np.ndarray) -> np.ndarray:
        """Return a grid's samples (antennas, time), at unit power summed over the antennas."""
        antennas, symbols, carriers = grid.shape
        spectra = np.zeros((antennas, symbols, self.size), dtype=complex)
        half, grid = carriers // 2, grid * (carriers * antennas) ** -0.5
        spectra[..., -half:], spectra[..., 1 : half + 1] = grid[..., :half], grid[..., half:]
        bodies = scipy.fft.ifft(spectra, norm="forward", overwrite_x=True)
        slots = np.zeros((antennas, symbols + 1, self.period), dtype=complex)
        slots[:, :-1, : self.lead] = bodies[..., -self.lead :]
        slots[:, :-1, self.lead : self.lead + self.size] = bodies
        if self.taper:
            slots[..., : self.taper] *= _RISE
            slots[:, 1:, : self.taper] += bodies[..., : self.taper] * _RISE[::-1]
        return slots.reshape(antennas, -1)[:, : symbols * self.period + self.taper]

    def demodulate(self, samples: np.ndarray) -> np.ndarray:
        """Return the spectra (antennas, symbols, carriers) of a burst that starts at column 0.

        They are scaled so that they equal the channel's frequency response times the grid.
        """
        samples, gain = np.ascontiguousarray(samples, complex), (self.noise_gain / self.size) ** 0.5
        if samples.shape[1] < self.symbols * self.period:
            raise IndexError(f"{samples.shape[1]} samples do not hold a burst")
        return _spectra(
            samples, self.lead, self.period, self.symbols, len(self.carriers) // 2, gain, twiddles(self.size)
        )

    @property
    def noise_gain(self) -> float:
        """The noise power on a carrier of `demodulate`, for unit noise power per sample."""
        return len(self.carriers) * self.antennas / self.size

    def steering(self, delays: np.ndarray) -> np.ndarray:
        """Return the frequency response (delays, carriers) of a path at each delay, in samples."""
        return np.exp(-1j * np.outer(delays, self.frequencies))


@kernel
def _spectra(
    samples: np.ndarray, first: int, period: int, symbols: int, half: int, gain: float, table: np.ndarray
) -> np.ndarray:
    """Transform the symbols in single precision, and keep `half` the carriers on each side of DC."""
    size = table.shape[1]
    spectra, work = empty((len(samples), symbols, 2 * half), np.complex128), empty(table.shape, np.complex64)
    for m in range(len(samples)):
        for t in range(symbols):
            body, level = samples[m, first + t * period :], 1e-300
            for n in range(size):
                level += abs(body[n].real) + abs(body[n].imag)
            for n in range(size):
                work[0, n] = complex(body[n].real * (1 / level), body[n].imag * (1 / level))
            bins, level = work[transform(work, table)], level * gain
            for side, own in ((bins[size - half :], spectra[m, t]), (bins[1:], spectra[m, t, half:])):
                for k in range(half):
                    own[k] = complex(side[k].real * level, side[k].imag * level)
    return spectra


layout = lru_cache(maxsize=32)(OfdmLayout)

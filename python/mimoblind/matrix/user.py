"""What the receiver believes of one user in one burst, and the steps that improve it."""

from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..phy import pulses
from ..phy.arrays import phasor
from ..phy.interpolation import interpolate
from ..receiving import carrier
from ..receiving.timing import matched_filter
from .layout import layout
from .separation import Separation
from .settings import MatrixLink

_PHASE_WINDOW = 129  # symbols over which the decoder's beliefs correct the phase


class User:
    """The model is x[n] = channel M[n] expected[n] exp(j (2 pi offset n + phase[n])), at this user's timing."""

    def __init__(self, link: MatrixLink, index: int, start: float) -> None:
        self.link, self.index, self.layout = link, index, layout(link).users[index]
        self.start = start  # column of the samples
        self.drift = 0.0  # samples gained in each symbol
        self.offset = 0.0  # cycles a symbol
        self.time = np.arange(self.layout.shape[1])
        self.phase = np.zeros(len(self.time))
        self.channel = np.zeros((link.receive_antennas, link.transmit_antennas), dtype=complex)
        self.noise_var = 1.0
        self.symbols = np.zeros(self.layout.shape, dtype=complex)  # equalised
        self.expected = np.zeros(self.layout.shape, dtype=complex)  # exact once decoded
        self.doubt = 1.0  # mean variance of the symbols about `expected`, roughly
        self.packet: tuple[bytes, int] | None = None  # payload and sequence

    @property
    def power(self) -> float:
        """Of this user at one antenna."""
        return float(np.mean(np.abs(self.channel) ** 2))

    def filtered(self, samples: np.ndarray) -> np.ndarray:
        """Return `samples` once a symbol, at this user's timing and with its offset taken out."""
        sps = self.link.samples_per_symbol
        turned = samples * phasor(-2 * np.pi * self.offset * self._symbol_times(samples.shape[1]))
        return matched_filter(turned, sps, self.link.rolloff, self.start, len(self.time), self.drift).astype(complex)

    def sent(self, offset: float = 0.0) -> np.ndarray:
        """Return what its antennas are believed to have sent, once a symbol, turned by its phase and `offset`."""
        return self.layout.modulation.precode(self.expected * phasor(self.phase + 2 * np.pi * offset * self.time))

    def waveform(self, count: int) -> np.ndarray:
        """Return this user's part of the first `count` samples."""
        sps, times = self.link.samples_per_symbol, self._symbol_times(count)
        shaped = pulses.shape(self.sent(), sps, self.link.rolloff)
        moved = np.array([interpolate(row, (times + pulses.PULSE_REACH) * sps) for row in shaped])
        return self.channel.astype(np.complex64) @ (moved * phasor(2 * np.pi * self.offset * times))

    def acquire(self, separation: Separation, streams: np.ndarray) -> None:
        """Find the carrier in these streams of a blind separation, and try to decode them."""
        alphabet, limit = self.layout.alphabet, self.link.max_frequency_offset / self.link.symbol_rate
        symbols, noise_var = (values[streams] for values in separation.unbiased())
        # Shrinking the unreliable symbols weighs them down; QAM bears only so much of that.
        weighed = symbols * np.minimum((2 if alphabet.name == "16qam" else 1) / (1 + noise_var), 1)
        found = carrier.recover(weighed[0], alphabet, limit)
        offset, phase = found.offset, found.phase - 2 * np.pi * found.offset * self.time
        if len(symbols) > 1:
            together = (weighed * phasor(-2 * np.pi * offset * self.time)).T.ravel()
            phase = carrier.recover(together, alphabet, 0.0).phase[len(symbols) // 2 :: len(symbols)]

        # The data leave a rotation open, and offsets that differ by one rotation a symbol. The pilots choose.
        order, times = alphabet.symmetry, self.layout.pilot_times
        offsets = offset + np.arange(-2, 3) / order
        offsets = offsets[(np.abs(offsets) <= 1.05 * limit) | (offsets == offset)]
        heard = weighed[0, times] * self.layout.pilots.conj() * np.exp(-1j * phase[times])
        matches = np.outer(np.exp(-2j * np.pi * np.outer(offsets, times)) @ heard, alphabet.rotations.conj())
        best, turn = np.unravel_index(matches.real.argmax(), matches.shape)
        self.offset, self.phase = float(offsets[best]), phase + 2 * np.pi * turn / order
        self.decode(symbols * phasor(-self.phase - 2 * np.pi * self.offset * self.time), noise_var)
        if self.packet is None:
            self._mend_slips(noise_var)

    def _mend_slips(self, noise_var: np.ndarray) -> None:
        """Undo the slips by a whole rotation that phase noise causes, where two pilots in a row agree on one."""
        times, step = self.layout.pilot_times, 2 * np.pi / self.layout.alphabet.symmetry
        turns = np.exp(1j * step * np.rint(np.angle(self.symbols[0, times] * self.layout.pilots.conj()) / step))
        sure = np.flatnonzero(np.abs(np.diff(turns)) < 1e-6)
        sure = np.union1d(sure, sure + 1)
        if len(sure) and np.abs(turns[sure] - 1).max() > 1e-6:
            before = dict(vars(self))
            correction = np.interp(self.time, times[sure], np.unwrap(np.angle(turns[sure])))
            correction = step * np.rint(correction / step)
            self.phase = self.phase + correction
            self.decode(self.symbols * phasor(-correction), noise_var)
            self.keep_if_better(before)

    def keep_if_better(self, before: dict[str, Any]) -> None:
        """Go back to an earlier copy of vars(self) if the decoder was surer then."""
        if self.doubt > before["doubt"]:
            vars(self).update(before)

    def follow(self, separation: Separation) -> None:
        """Correct the phase by a separation of `filtered` samples under `channel`, and try to decode it."""
        symbols, noise_var = separation.unbiased()
        agreement = np.sum(symbols * self.expected.conj() / (noise_var + np.median(noise_var)), axis=0)
        smooth = uniform_filter1d(agreement * phasor(-self.phase), _PHASE_WINDOW, mode="constant")
        self.phase = self.phase + np.angle(smooth)
        self.decode(symbols * phasor(-self.phase), noise_var)

    def decode(self, symbols: np.ndarray, noise_var: np.ndarray) -> None:
        """Decode unbiased symbols (streams, time), and take from the code what they should have been."""
        self.symbols, llrs = symbols, self.layout.llrs(symbols, np.maximum(noise_var, 1e-3))
        self.packet = self.layout.frame.decode(llrs)
        if self.packet is not None:
            self.expected, self.doubt = self.layout.symbols(*self.packet), 0.0
        else:
            beliefs = llrs + self.layout.frame.codeword.feedback(llrs)
            self.expected, self.doubt = self.layout.expected(beliefs), float(np.mean(1 - np.tanh(beliefs / 2) ** 2))

    def _symbol_times(self, count: int) -> np.ndarray:
        sps = self.link.samples_per_symbol
        return (np.arange(count) - self.start - pulses.PULSE_REACH * sps) / (sps + self.drift)

"""What a method is given where the transmitters send known signals."""

from dataclasses import dataclass

import numpy as np
import scipy.fft


@dataclass(frozen=True, eq=False)
class Observation:
    """A stretch of samples in which each transmitter sends a known waveform.

        received[m, n] = sum over k of channel[m, k] waveforms[k](n - delay[k]) exp(2j pi offset[k] n) + noise

    A method returns `ChannelEstimate(channel, offset, delay)` of this model, with `channel` shaped
    (antennas, transmitters).

    Attributes:
        received: (antennas, samples), after the front end.
        waveforms: (transmitters, their samples). A late one may run past the end of `received`.
        max_offset: the largest offset either way, in cycles per sample.
        max_delay: the delays lie from 0 to this, in samples.
    """

    received: np.ndarray
    waveforms: np.ndarray
    max_offset: float
    max_delay: int

    def signals(self, delay: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """Return the waveforms (transmitters, samples) at these delays and offsets: received = channel @ this."""
        count = self.received.shape[1]
        size = scipy.fft.next_fast_len(count + self.waveforms.shape[1])
        late = np.exp(-2j * np.pi * np.outer(delay, scipy.fft.fftfreq(size)))
        delayed = scipy.fft.ifft(scipy.fft.fft(self.waveforms, size) * late)[:, :count]
        return delayed * np.exp(2j * np.pi * np.outer(offset, np.arange(count)))

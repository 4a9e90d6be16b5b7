"""A transmitter that no canceller here matches exactly, for testing them where there is no radio."""

import numpy as np
import scipy.fft
import scipy.signal

from ..channel.hardware import complex_noise, iq_imbalance

_OVERSAMPLING = 8


def band_limited(count: int, bandwidth: float, seed: int = 0) -> np.ndarray:
    """Return Gaussian samples of unit power that fill this fraction of the sample rate, as OFDM does."""
    spectrum = complex_noise(np.random.default_rng(seed), (count,)) * (
        np.abs(np.fft.fftfreq(count, 1.0)) < bandwidth / 2
    )
    signal = scipy.fft.ifft(spectrum.astype(complex))
    return signal / np.std(signal)


def leakage(sent: np.ndarray, delay: float = 11.37, noise_db: float = -50.0, seed: int = 0) -> np.ndarray:
    """Return how a node hears `sent` (n,), which has unit power and repeats. The result has unit power too.

    The path: a mixer with an image, carrier leakage and second-order products; a filter; at eight times the
    sample rate, a Rapp amplifier that also turns the phase; three paths between samples; the receiver's
    filter, DC and noise.
    """
    random, count = np.random.default_rng(seed), len(sent)
    x = scipy.signal.resample(sent, _OVERSAMPLING * count)
    frequency = np.fft.fftfreq(len(x), 1 / _OVERSAMPLING)  # cycles per sample of `sent`

    def through(signal: np.ndarray, response: np.ndarray) -> np.ndarray:
        return scipy.fft.ifft(scipy.fft.fft(signal) * response)

    def paths(delays: list[float], gains: list[float]) -> np.ndarray:
        turned = gains * np.exp(2j * np.pi * random.random(len(gains)))
        return np.exp(-2j * np.pi * np.outer(frequency, delays)) @ turned

    x = iq_imbalance(x, 0.3, 2.0) + 0.02 + 0.012 * x.real**2 + 0.009j * x.imag**2
    x = through(x, paths([0, 0.8], [1, 0.12]) / (1 + 1j * frequency / 0.9))
    drive = np.abs(x) ** 2 / np.var(x) / 10**0.85  # 8.5 dB below saturation
    x = x / (1 + drive**2) ** 0.25 * np.exp(0.25j * drive / (1 + drive))
    receiver = np.cos(np.pi / 2 * np.clip((np.abs(frequency) - 0.38) / 0.24, 0, 1)) ** 2
    heard = through(x, paths([delay, delay + 1.6, delay + 4.3], [1, 0.3, 0.05]) * receiver)[::_OVERSAMPLING]
    return heard / np.std(heard) + (0.2 - 0.1j) + 10 ** (noise_db / 20) * complex_noise(random, (count,))

"""How many of a user's decisions are likely to be wrong, judged without the truth."""

import numpy as np

from . import refined, trellis
from .joint import Fit, equalise
from .source import Source


def error_rates(fit: Fit) -> np.ndarray:
    """Return the expected symbol error rate of each of `fit`'s sources, away from the block's ends.

    The sources span the block, and their beliefs are the decisions to be judged.
    """
    time = fit.received.shape[1]
    inner = slice(2 * fit.sources[0].model.taps - 2, time)
    rates = np.array([_trellis_rate(source, inner) for source in fit.sources])
    return np.maximum(rates, _rehearsed_rates(fit, inner)) if rates.min() < refined.MAX_ERROR_RATE else rates


def _trellis_rate(source: Source, inner: slice) -> float:
    """Return the rate that the trellis expects at the noise that it measures."""
    model = source.model
    noise_var = max(source.noise_var, source.misfit)
    belief = trellis.infer(source.y[inner], noise_var, source.g, model.lag, model.alphabet.points)
    white = belief.white[model.lag : -model.lag]
    # A tone or DC fits the trellis perfectly, but its symbols are not white.
    echo = np.abs(np.fft.ifft(np.abs(np.fft.fft(white, 2 * len(white))) ** 2)[1 : len(white)])
    if echo.max() > 0.3 * len(white) + 2 * np.sqrt(len(white)):
        return 1.0
    return 1 - float(belief.probabilities[model.lag : -model.lag].max(axis=1).mean())


def _rehearsed_rates(fit: Fit, inner: slice) -> np.ndarray:
    """Send the decisions through the fitted channel with fresh noise, and count the errors made on them.

    Users whose channels are alike can confirm each other's errors, which no one user's trellis can see.
    """
    noise = np.random.default_rng(0).standard_normal((*fit.residual.shape, 2)) @ [1, 1j] * np.sqrt(fit.noise_var / 2)
    received = (fit.received - fit.residual + noise).astype(np.complex64)
    fresh = [Source(source.model, source.user, source.first, source.phase) for source in fit.sources]

    def errors() -> np.ndarray:
        pairs = zip(fresh, fit.sources, strict=True)
        return np.array([np.mean((new.decide() != old.belief.white)[old.model.lag :][inner]) for new, old in pairs])

    equalise(received, fit.channel, fresh, fit.noise_var)
    if errors().max() > refined.MAX_ERROR_RATE / 4:
        refined.polish(received, fresh, realign=False)
    return errors()

"""How many of a user's decisions are likely to be wrong, judged without the truth."""

import numpy as np

from ..receiving.channel_fit import ChannelFit, given_channel
from ..receiving.equaliser import equalise
from ..receiving.joint import decode_jointly
from ..receiving.window import Window
from . import trellis
from .refined import MAX_ERROR_RATE, measured_evm
from .user_signal import UserSignal


def error_rates(fit: ChannelFit, users: list[UserSignal]) -> np.ndarray:
    """Return the expected symbol error rate of each of `fit`'s users, away from the block's ends.

    They span the block, and their decisions are the ones to be judged.
    """
    inner = slice(2 * users[0].model.taps - 2, fit.residual.shape[1])
    rates = np.array([_trellis_rate(user, inner) for user in users])
    return np.maximum(rates, _rehearsed_rates(fit, users, inner)) if rates.min() < MAX_ERROR_RATE else rates


def _trellis_rate(user: UserSignal, inner: slice) -> float:
    """Return the rate that the trellis expects at the noise that it measures."""
    model, decoder = user.model, user.decoder
    noise_var = max(2 / float(np.median(decoder.evidence[1]) + 1e-9), measured_evm(user))
    belief = trellis.infer(decoder.equalised[inner], noise_var, decoder.g, model.lag, model.alphabet.points)
    white = belief.white[model.lag : -model.lag]
    # A tone or DC fits the trellis perfectly, but its symbols are not white.
    echo = np.abs(np.fft.ifft(np.abs(np.fft.fft(white, 2 * len(white))) ** 2)[1 : len(white)])
    if echo.max() > 0.3 * len(white) + 2 * np.sqrt(len(white)):
        return 1.0
    return 1 - float(belief.probabilities[model.lag : -model.lag].max(axis=1).mean())


def _rehearsed_rates(fit: ChannelFit, users: list[UserSignal], inner: slice) -> np.ndarray:
    """Send the decisions through the fitted channel with fresh noise, and count the errors made on them.

    Users whose channels are alike can confirm each other's errors, which no one user's trellis can see.
    """
    noise = np.random.default_rng(0).standard_normal((*fit.residual.shape, 2)) @ [1, 1j] * np.sqrt(fit.noise_var / 2)
    window = Window.of_symbols(fit.window.samples - fit.residual + noise)
    fresh = [UserSignal(window, user.model, user.transmitter, user.first, user.state.phase) for user in users]
    for new, old in zip(fresh, users, strict=True):
        new.state.taps = old.state.taps

    def errors() -> np.ndarray:
        pairs = zip(fresh, users, strict=True)
        wrong = [new.decoder.most_likely() != old.decoder.white for new, old in pairs]
        return np.mean(np.array(wrong)[:, users[0].model.lag :][:, inner], axis=1)

    equalise(given_channel(window, fresh, np.full(len(noise), fit.noise_var)))
    if errors().max() > MAX_ERROR_RATE / 4:
        decode_jointly(window, fresh)
    return errors()

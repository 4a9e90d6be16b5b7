"""Decoding outwards from a stretch whose symbols are known, for channels that change too much within a burst for any
first estimate to hold throughout."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .adaptation import improved
from .channel_fit import ChannelFit, fit_channel
from .effort import is_overdue
from .equaliser import equalise
from .hypothesis import Hypothesis, pending_decoders
from .joint import decode_jointly
from .noise import TRUSTED
from .turbo import PASSES
from .window import Window

_DOUBT = 2.0  # nats: a short stretch cannot rule out movement, so the prediction allows for the fastest that fits
_MOST_STEPS = 64  # to cross the window
_DROWN = 0.5  # share of the unknown data's power that a pilot's own beam lets in
_LOST = 0.6  # mean variance of a step's symbols, above which the channel has been lost


def _fit_within(
    window: Window, hypotheses: Sequence[Hypothesis], trusted: slice, beyond: float = 0.0, learns: bool = True
) -> ChannelFit:
    """Fit the channels to the columns `trusted`, and predict them for the rest of the window.

    The pilots in the rest count with the weight `beyond`, which says how far the unknown data drown them.
    """
    weights = window.weights * np.float32(beyond)
    weights[trusted] = window.weights[trusted]
    fit = fit_channel(replace(window, weights=weights), hypotheses)
    fit = improved(fit, _DOUBT) if learns else fit
    weights = window.weights.copy()
    weights[trusted] = fit.noise.weights[trusted]
    return fit.with_noise(fit.noise._replace(weights=weights), window=window)


def follow(
    window: Window,
    hypotheses: Sequence[Hypothesis],
    trusted: slice,
    step_symbols: int,
    passes: int = PASSES,
    learn_every: int = 1,
) -> None:
    """Equalise the window in steps, each with the channel that the steps before predict, until every CRC holds.

    The symbols in the columns `trusted` must be known, or nearly so. A step can be long where there are
    pilots. Up to `passes` of the turbo loop follow, unless the channel was lost on the way.

    Carriers, delay profiles and Doppler are learnt from that stretch, and again after `learn_every` steps.
    """
    first, stop, columns = max(trusted.start, 0), trusted.stop, len(window.weights)
    decoders, step = pending_decoders(hypotheses), max(step_symbols * window.oversampling, columns // _MOST_STEPS)
    _forget_outside(window, hypotheses, trusted)
    fit, before = _fit_within(window.columns(0, stop), hypotheses, slice(first, stop)), ((first + stop) // 2,) * 2
    steps = 0
    while first > 0 or stop < columns:
        steps += 1
        part = window.columns(0, stop + 3 * step // 2 + 2 * window.reach)
        fit = _fit_within(part, hypotheses, slice(first, stop), _pilot_weight(fit), learns=steps % learn_every == 0)
        unheard = [~decoder.is_heard for decoder in decoders]
        # The last step is equalised again, now that the channel has been fitted to it.
        if before[1] < columns:
            equalise(fit, slice(before[1], stop + step))
        if before[0] > 0:
            equalise(fit, slice(first - step, before[0]))
        if sum(decoder.decode() for decoder in decoders) == len(decoders) or is_overdue():
            return
        new = [each.doubts[old & each.is_heard] for each, old in zip(decoders, unheard, strict=True)]
        if stop + step < columns and all(len(variances) > 64 and variances.mean() > _LOST for variances in new):
            return
        before, first, stop = (first, stop), max(first - step, 0), stop + step
    decode_jointly(window, hypotheses, passes)


def _forget_outside(window: Window, hypotheses: Sequence[Hypothesis], trusted: slice) -> None:
    for each in hypotheses:
        state = each.state
        state.amplitude, arrivals = np.ones(1, dtype=np.float32), state.peaks(window) + np.mean(state.lags)
        outside = each.spreading.symbol[:, (arrivals < trusted.start) | (arrivals >= trusted.stop)]
        each.decoder.forget(outside[outside >= 0])


def _pilot_weight(fit: ChannelFit) -> float:
    snr = sum(fit.energy(each) * len(each.spreading.known) for each in fit.hypotheses) / fit.noise_var
    return min(1 / (1 + _DROWN * snr), TRUSTED / 2)

"""Finding from a fit how far each channel is spread and how fast it moves, so that no setting has to say."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .channel_fit import ChannelFit, fit_channel
from .hypothesis import ChannelState, Hypothesis
from .responses import Responses, responses
from .scattering import Scattering, cosines, delay_profile, doppler_spectrum, likeliest_doppler, noise_level
from .window import Window

_LEVEL_SWING = 0.05  # of a tracked amplitude within a burst, beyond which the channel moves
_SIDE_BY_SIDE = 0.15  # share of the strongest time mode's power, from which another also shows the delay profile


def adapted(fit: ChannelFit, doubt: float = 0.0) -> ChannelFit:
    """Learn each transmitter's Scattering from `fit`, and fit again if any has one.

    A transmitter whose plain taps leave nothing but noise keeps them. `doubt` is that of `likeliest_doppler`.
    """
    if not fit.window.reach:  # the array functions' channels are still, and their length is given
        return fit
    for each in fit.hypotheses:
        _learn(fit.window, each.state, responses(fit, each), doubt)
    if not any(each.state.scattering for each in fit.hypotheses):
        return fit
    return fit_channel(fit.window, fit.hypotheses, fit.noise.weights)


def improved(fit: ChannelFit, doubt: float = 0.0) -> ChannelFit:
    """Track the carriers and clocks, learn the Scatterings, and fit again."""
    # At first the carriers must be tracked before anything is learnt, or they would look like movement.
    if not all(each.state.scattering for each in fit.hypotheses):
        return adapted(fit.refined(), doubt)
    seen = [responses(fit, each) for each in fit.hypotheses]
    fit.track()
    for each, own in zip(fit.hypotheses, seen, strict=True):
        _learn(fit.window, each.state, own, doubt)
    return fit_channel(fit.window, fit.hypotheses, fit.noise.weights)


def fit_if_still(window: Window, hypotheses: Sequence[Hypothesis]) -> ChannelFit | None:
    """Fit copies of the hypotheses, if their oscillators' phases account for all that changes."""
    for track_again in (False, True):
        copies = [_with_state(each, _still(each.state)) for each in hypotheses]
        fit = fit_channel(window, copies)
        fit = adapted(fit.refined() if track_again else fit)
        if not any(_moves(each.state) for each in copies):
            # Echoes that were missed until now have disturbed the tracking.
            return adapted(fit.refined()) if any(each.state.scattering for each in copies) else fit
    return None


def fit_with_steady_carriers(window: Window, hypotheses: Sequence[Hypothesis]) -> ChannelFit:
    """Fit copies of the hypotheses whose phases are straight lines, so that all that changes shows in their taps.

    A tracked phase and level can pass for the movement of one beam, and hide that of the others.
    """
    copies = [_with_state(each, _steady(each.state)) for each in hypotheses]
    fit = adapted(fit_channel(window, copies))
    if not any(each.state.scattering for each in copies):
        return fit
    # The first look was through all that had been missed, and from CFOs that fades had bent.
    for each in copies:
        _centre_carrier(each.state, window)
    return adapted(fit_channel(window, copies, fit.noise.weights))


def _with_state(hypothesis: Hypothesis, state: ChannelState) -> Hypothesis:
    return Hypothesis(hypothesis.transmitter, state, hypothesis.spreading, hypothesis.decoder)


def _moves(state: ChannelState) -> bool:
    return bool((state.scattering and state.scattering.doppler) or np.ptp(state.amplitude) > _LEVEL_SWING)


def _still(state: ChannelState) -> ChannelState:
    scattering = state.scattering and Scattering(state.scattering.profile)
    return replace(state, scattering=scattering, amplitude=np.ones(1, dtype=np.float32))


def _steady(state: ChannelState) -> ChannelState:
    line = state.first_phase + 2 * np.pi * state.cfo * np.arange(len(state.phase))
    return replace(state, phase=line, amplitude=np.ones(1, dtype=np.float32))


def _centre_carrier(state: ChannelState, window: Window) -> None:
    """Move the mean rotation of the taps into the CFO."""
    assert state.taps is not None
    if state.taps.shape[3] > 1:
        knots = np.clip(state.peaks(window)[[0, -1]] / state.knot_spacing, 0, None).astype(int)
        taps = state.taps[..., knots[0] : knots[1] + 2]
        turn = np.angle(np.vdot(taps[..., :-1], taps[..., 1:])) / state.knot_spacing * window.oversampling
        state.phase = state.phase + turn * np.arange(len(state.phase))


def _learn(window: Window, state: ChannelState, seen: Responses | None, doubt: float) -> None:
    if seen is None:
        return
    gains, power, (count, lags, blocks) = seen.gains, seen.power, seen.gains.shape

    # The Doppler shows in the strong lags, a symbol apart, whose noise is independent.
    excess, peak = (power - 1).tolist(), int(power.argmax())
    apart = range(peak % window.oversampling, lags, window.oversampling)
    strong = [lag for lag in apart if excess[lag] >= min(0.1 * excess[peak], excess[peak])]
    spectra = np.abs(gains.take(strong, axis=1).reshape(-1, blocks) @ cosines(blocks)).reshape(count, -1, blocks) ** 2
    rows = spectra.reshape(count, -1).sum(axis=1)  # far from alike, if one is nulled
    expected = rows[:, None] * (power.take(strong) * (count / (rows.sum() + 1e-30)))
    doppler = likeliest_doppler(spectra, np.maximum(expected - 1, 1e-3), doubt)

    if state.scattering is None and not doppler and seen.missed < noise_level(count):
        return
    shares = doppler_spectrum(doppler, blocks)
    main = np.flatnonzero(shares >= _SIDE_BY_SIDE * shares.max())
    first, profile = delay_profile(window, (cosines(blocks).T[main] @ gains.reshape(-1, blocks).T).reshape(-1, lags))
    state.lags = range(seen.lags.start + first, seen.lags.start + first + len(profile))
    state.scattering = Scattering(
        profile / (seen.energy * shares[main].sum() / len(main)), doppler / window.blocks()[1]
    )

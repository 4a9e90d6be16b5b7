"""Blind identification of a multi-user channel from one block of its outputs."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..phy.arrays import complex_rows
from ..plugins.registry import find_method
from ..receiving.channel_fit import ChannelFit, fit_channel, given_channel
from ..receiving.equaliser import equalise
from ..receiving.joint import decode_jointly
from ..receiving.window import Window
from ..settings import one_of
from . import closed_form, refined
from .acquisition import covariance, noise_floor, stack
from .conditions import check_identifiable, checked_channel, make_model, noise_model
from .methods import Observation, equalised_users, run_plugin
from .model import Model
from .reliability import error_rates
from .user_signal import UserSignal, tap_floor


@dataclass(frozen=True, eq=False)
class Identification:
    """received[:, k] = sum over p and l of channel[p, :, l] coloured[p, k - l] + noise.

    Each user's channel and symbols share one unknown rotation, by a multiple of 90 degrees for QPSK or 180 for
    BPSK. A user that was not found at all has zeros. Trust only the users that are `ok`.
    """

    channel: np.ndarray  # (users, outputs, taps)
    symbols: np.ndarray  # (users, time): the white symbols a(k), by maximum-likelihood sequence estimation
    coloured: np.ndarray  # (users, time): those through the user's filter, turned by its carrier
    soft: np.ndarray  # (users, time): the equalised coloured symbols, before any decision
    offset: np.ndarray  # (users,) cycles per column
    lengths: np.ndarray  # (users,) taps up to the last that stands above the noise
    ok: np.ndarray  # (users,) bool
    error_rate: np.ndarray  # (users,) the share of symbols expected to be wrong
    noise_var: float  # of one output, as given or estimated
    quality: float  # unexplained power over noise_var; near 1 if the model holds


def identify(
    received: ArrayLike,
    users: int,
    lag: int,
    taps: int | None = None,
    noise_var: float | ArrayLike | None = None,
    constellation: str = "qpsk",
    max_offset: float = 0.0,
    method: str = "refined",
    criterion: str = "mdl",
) -> Identification:
    """Identify and separate `users` who sent through `colour`, from `received` (outputs, time), a column per symbol.

    `taps` is the longest channel in symbols, and `noise_var` the noise power of one output; both are estimated
    if None. For coloured noise give its correlations instead: (outputs, outputs), or (lags, outputs, outputs)
    with [l] the mean of w(k) w(k - l)^H. `max_offset` is in cycles per column. `criterion`, "mdl" or "aic", is
    how "closed_form" finds the model order. `method` may also be a plug-in's name.
    """
    received = complex_rows("received", received, "(outputs, time)")
    model = make_model(users, lag, taps, constellation, max_offset)
    one_of("criterion", criterion, closed_form.CRITERIA)
    check_identifiable(model, len(received), received.shape[1], method, taps_known=taps is not None)
    white, noise, shaping = _whiten(received, noise_var, model)
    level, window = float(noise[0, 0, 0].real), Window.of_symbols(white)

    if method == "refined":
        found = refined.BlockEstimator(window, model, level).run()
    elif method == "closed_form":
        found = closed_form.find_users(window, white, model, noise, criterion)
    else:
        plugin = find_method("correlative", method)
        given = run_plugin(plugin, white, model, level)
        found = [] if given is None else equalised_users(window, model, given.channel, level)
        for user in found:
            user.state.start -= model.taps // 2
        if found and plugin.turbo:
            refined.span_block(found)
            decode_jointly(window, found)
    if found:  # the weakest taps stand out only now that the symbols are right
        refined.span_block(found)
    return _conclude(window, model, found, level, shaping, trim=taps is None)


def identify_observed(block: Observation, method: str) -> Identification:
    """A built-in method as it is registered. A link's receiver joins the same steps with its search for the markers."""
    taps = block.taps if block.taps <= block.lag and method == "refined" else None
    return identify(
        block.received, block.users, block.lag, taps, block.noise_var, block.alphabet.name, block.max_offset, method
    )


def separate(
    received: ArrayLike,
    channel: ArrayLike,
    lag: int,
    noise_var: float | ArrayLike | None = None,
    constellation: str = "qpsk",
    offset: ArrayLike = 0.0,
    method: str = "refined",
) -> Identification:
    """Separate the users of a known `channel` (users, outputs, taps), whose carriers turn by `offset` per column.

    The result is as from `identify`, with no unknown rotation, and with the channel fitted afresh to the decisions.
    "closed_form" is the paper's oblique projection.
    """
    received = complex_rows("received", received, "(outputs, time)")
    channel, offset = checked_channel(channel, offset, len(received))
    model = make_model(len(channel), lag, channel.shape[2], constellation, float(np.abs(offset).max()))
    check_identifiable(model, len(received), received.shape[1], method)
    white, noise, shaping = _whiten(received, noise_var, model)
    level, time = float(noise[0, 0, 0].real), white.shape[1]
    heard = np.flatnonzero(channel.any(axis=(1, 2)))
    gains = np.linalg.solve(shaping, channel[heard])
    first, window = 1 - model.taps, Window.of_symbols(white)
    users = [UserSignal(window, model, k, first, 2 * np.pi * offset[k] * np.arange(first, time)) for k in heard]
    if users and method != "closed_form":
        for user, taps in zip(users, gains, strict=True):
            user.state.taps = taps[:, None, :, None].astype(np.complex64)
        equalise(given_channel(window, users, np.full(len(white), level)))
        decode_jointly(window, users)
    elif users:
        for user, estimate in zip(users, closed_form.estimate_sources(white, list(gains), noise), strict=True):
            user.settle(np.pad(estimate, (-first, 0)))
    return _conclude(window, model, users, level, shaping, trim=False)


def _whiten(
    received: np.ndarray, noise_var: float | ArrayLike | None, model: Model
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the block at about unit power with its noise white across the outputs, that noise's correlations,
    and the matrix that leads back."""
    scale = float(np.abs(received).max()) or 1.0
    scale *= float(np.sqrt(np.mean(np.abs(received / scale) ** 2))) or 1.0
    shaping, noise = noise_model(noise_var, len(received))
    white = np.linalg.inv(shaping) @ (received / scale)
    return white, _estimate_noise(white, model) if noise is None else noise / scale / scale, scale * shaping


def _estimate_noise(received: np.ndarray, model: Model) -> np.ndarray:
    stacked = stack(received, refined.equaliser_lengths(received.shape, model)[0])
    time = received.shape[1]
    values = np.linalg.eigvalsh(covariance(stacked, 0, np.ones(time, np.float32)))
    return noise_floor(values, time) * np.eye(len(received))[None]


def _conclude(
    window: Window,
    model: Model,
    found: list[UserSignal],
    noise_var: float,
    shaping: np.ndarray,
    trim: bool,
) -> Identification:
    """Decide the symbols, fit the channel to the decisions, and judge each user."""
    white = window.samples
    outputs, time = white.shape
    channel = np.zeros((model.users, outputs, model.taps), dtype=complex)
    symbols, coloured, soft = np.zeros((3, model.users, time), dtype=complex)
    offset, error_rate, lengths = np.zeros(model.users), np.ones(model.users), np.zeros(model.users, dtype=int)
    left = float(np.mean(np.abs(white) ** 2))
    for user in found:
        decoder, state, k = user.decoder, user.state, user.transmitter
        decoder.decide()
        symbols[k], soft[k] = decoder.white[-time:], decoder.equalised[-time:]
        state.phase, state.amplitude = state.phase - state.phase[-time], np.ones(1, dtype=np.float32)
        coloured[k], offset[k] = (decoder.symbols * state.rotor())[-time:], state.cfo
    if found:
        fit = _fit_sound_columns(window, found)
        left, users = fit.noise_var, [user.transmitter for user in found]
        channel[users] = [user.response() for user in found]
        error_rate[users] = error_rates(fit, found)
        energy = np.sum(np.abs(channel) ** 2, axis=1)
        heard = energy > 1.2 * tap_floor(left, white.shape, energy)
        lengths = np.max(heard * np.arange(1, model.taps + 1), axis=1)
    if trim:
        channel = channel[..., : max(lengths.max(), 1)]
    return Identification(
        channel=shaping @ channel,
        symbols=symbols,
        coloured=coloured,
        soft=soft,
        offset=offset if model.max_offset else np.zeros(model.users),
        lengths=lengths,
        ok=(error_rate < refined.MAX_ERROR_RATE) & (lengths > 0),
        error_rate=error_rate,
        noise_var=noise_var * float(np.sum(np.abs(shaping) ** 2)) / outputs,
        quality=left / max(noise_var, 1e-9),
    )


def _fit_sound_columns(window: Window, users: list[UserSignal]) -> ChannelFit:
    """Fit without the columns that wrong decisions spoil: chiefly at the ends, where symbols are half heard."""
    inner, taps = window.weights.copy(), users[0].model.taps
    inner[:taps] = inner[-taps:] = 0
    power = np.mean(np.abs(fit_channel(window, users, inner).residual) ** 2, axis=0)
    sound = power <= np.median(power) * (1 + 5 / np.sqrt(len(window.samples)))
    return fit_channel(replace(window, weights=sound.astype(np.float32)), users)

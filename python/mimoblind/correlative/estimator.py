"""Blind identification of a multi-user channel from one block of its outputs."""

import numbers
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..phy import constellations
from ..phy.arrays import complex_rows
from ..settings import one_of
from . import closed_form, refined, trellis
from .acquisition import noise_floor, stack
from .coding import CONSTELLATIONS, MAX_LAG, MAX_USERS, apply_signature, check_whole
from .joint import Fit, tap_floor
from .source import Model, Source

METHODS = ("refined", "closed_form")
MAX_OUTPUTS = 512
MAX_VALUES = 1 << 24  # of (outputs + users * lag) * time
MAX_OFFSET = 1 / 16  # cycles a symbol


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
    offset: np.ndarray  # (users,) cycles a column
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
    """Identify and separate `users` who sent through `colour`, from `received` (outputs, time), a column a symbol.

    `taps` is the longest channel in symbols, and `noise_var` the noise power of one output; both are estimated
    if None. For coloured noise give its correlations instead: (outputs, outputs), or (lags, outputs, outputs)
    with [l] the mean of w(k) w(k - l)^H. `max_offset` is in cycles a column. `criterion`, "mdl" or "aic", is
    how "closed_form" finds the model order.
    """
    received = complex_rows("received", received, "(outputs, time)")
    model = make_model(users, lag, taps, constellation, max_offset)
    one_of("criterion", criterion, closed_form.CRITERIA)
    check_identifiable(model, *received.shape, method, taps_known=taps is not None)

    # Work at unit power, with noise that is white across the outputs.
    scale = float(np.abs(received).max()) or 1.0
    scale *= float(np.sqrt(np.mean(np.abs(received / scale) ** 2))) or 1.0
    shaping, noise = _noise_model(noise_var, len(received))
    white = np.linalg.solve(shaping, received / scale)
    noise = _estimate_noise(white, model) if noise is None else noise / scale / scale
    level = float(noise[0, 0, 0].real)

    if method == "refined":
        sources = refined.separate(white.astype(np.complex64), model, level)
    else:
        sources = closed_form.separate(white, model, noise, criterion)
        if sources:
            refined.span_block(white, sources)
    return _conclude(white, model, sources, level, shaping, scale, trim=taps is None)


def make_model(users: int, lag: int, taps: int | None, constellation: str, max_offset: float) -> Model:
    """Return the checked arguments of `identify`."""
    check_whole("users", users, 1, MAX_USERS)
    check_whole("lag", lag, 1, MAX_LAG)
    if taps is not None:
        check_whole("taps", taps, 1, 1 << 20)
        if lag < taps:
            raise InputError(
                f"lag = {lag} is shorter than the channel's {taps} taps, so the users cannot be identified. "
                "The condition is lag >= taps: raise the transmitters' lag."
            )
    one_of("constellation", constellation, CONSTELLATIONS)
    if not isinstance(max_offset, numbers.Real) or not 0 <= float(max_offset) <= MAX_OFFSET:
        raise InputError(f"max_offset = {max_offset!r} is not allowed. Use 0 to {MAX_OFFSET} cycles a symbol.")
    return Model(int(users), int(lag), int(taps or lag), constellations.constellation(constellation), float(max_offset))


def check_identifiable(model: Model, outputs: int, time: int, method: str, taps_known: bool = True) -> None:
    """Refuse a block that `method` cannot identify, naming the condition that it breaks."""
    one_of("method", method, METHODS)
    if outputs <= model.users:
        raise InputError(
            f"too few outputs: {outputs} cannot separate {model.users} users. "
            "The condition is outputs > users: add antennas or samples a symbol."
        )
    if method == "closed_form":
        if taps_known and outputs <= model.users * model.taps:
            raise InputError(
                f"too few outputs for closed_form: {outputs}, against {model.users} users of {model.taps} taps. "
                'The condition is outputs > users * taps: add antennas, or use the method "refined".'
            )
        closed_form.check_offset(model)
    least = max(4 * model.users * model.taps, 4 * model.lag, 2 * outputs)
    if time < least:
        raise InputError(
            f"a block of {time} symbols is too short for {outputs} outputs, {model.users} users and {model.taps} "
            f"taps. Give at least {least}, with one row an output."
        )
    if outputs > MAX_OUTPUTS or (outputs + model.users * model.lag) * time > MAX_VALUES:
        raise InputError(
            f"a block of {outputs} outputs and {time} symbols is too large. Keep outputs within {MAX_OUTPUTS}, and "
            f"(outputs + users * lag) * symbols within {MAX_VALUES}."
        )


def _noise_model(noise_var: float | ArrayLike | None, outputs: int) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the matrix that shapes spatially white noise into the given noise, and that white noise's correlations."""
    if noise_var is None:
        return np.eye(outputs), None
    try:
        given = np.asarray(noise_var, dtype=complex)
        if given.ndim == 0 and 0 <= given.real < np.inf and given.imag == 0:
            return np.eye(outputs), given.real * np.eye(outputs)[None]
        if given.ndim in (2, 3) and given.shape[-2:] == (outputs, outputs) and np.isfinite(given).all():
            given = given.reshape(-1, outputs, outputs)
            shaping = np.linalg.cholesky(given[0])
            shaping /= np.linalg.norm(shaping) / np.sqrt(outputs)
            inverse = np.linalg.inv(shaping)
            return shaping, inverse @ given @ inverse.conj().T
    except (TypeError, ValueError, IndexError, np.linalg.LinAlgError):
        pass
    raise InputError(
        f"noise_var must be None, a power of at least 0, or correlations shaped (lags, {outputs}, {outputs}) "
        "whose first is positive definite."
    )


def _estimate_noise(received: np.ndarray, model: Model) -> np.ndarray:
    stacked = stack(received, refined.windows(received.shape, model)[0])
    time = stacked.shape[1]
    return noise_floor(np.linalg.eigvalsh(stacked @ stacked.conj().T / time), time) * np.eye(len(received))[None]


def _conclude(
    white: np.ndarray,
    model: Model,
    sources: list[Source],
    noise_var: float,
    shaping: np.ndarray,
    scale: float,
    trim: bool,
) -> Identification:
    """Decide the symbols, fit the channel to the decisions, and judge each user."""
    (outputs, time), early, points = white.shape, model.taps - 1, model.alphabet.points
    channel = np.zeros((model.users, outputs, model.taps), dtype=complex)
    symbols, coloured, soft = np.zeros((3, model.users, time), dtype=complex)
    offset, error_rate, lengths = np.zeros(model.users), np.ones(model.users), np.zeros(model.users, dtype=int)
    left = float(np.mean(np.abs(white) ** 2))
    for source in sources:
        decided = trellis.mlse(source.y, source.g, model.lag, points)
        recoloured = apply_signature(decided, source.g, model.lag)[model.lag : -model.lag]
        source.belief = trellis.Belief(np.empty((0, 0)), decided, recoloured, 0.0)
        start = source.phase[early]  # the channel takes the carrier's phase at the first column
        symbols[source.user], soft[source.user] = decided[-time:], source.y[-time:]
        source.rotor = np.exp(1j * (source.phase - start))
        coloured[source.user], offset[source.user] = source.waveform[-time:], source.offset
    if sources:
        fit = _fit_sound_columns(white, sources)
        left, users = fit.noise_var, [source.user for source in sources]
        channel[users] = fit.channel
        error_rate[users] = [_error_rate(source, time) for source in sources]
        energy = np.sum(np.abs(channel) ** 2, axis=1)
        heard = energy > 1.2 * tap_floor(left, white.shape, energy)
        lengths = np.max(heard * np.arange(1, model.taps + 1), axis=1)
    if trim:
        channel = channel[..., : max(lengths.max(), 1)]
    return Identification(
        channel=scale * shaping @ channel,
        symbols=symbols,
        coloured=coloured,
        soft=soft,
        offset=offset if model.max_offset else np.zeros(model.users),
        lengths=lengths,
        ok=(error_rate < refined.MAX_ERROR_RATE) & (lengths > 0),
        error_rate=error_rate,
        noise_var=noise_var * scale * scale,
        quality=left / max(noise_var, 1e-9),
    )


def _fit_sound_columns(received: np.ndarray, sources: list[Source]) -> Fit:
    """Fit without the columns that wrong decisions spoil: chiefly at the ends, where symbols are half heard."""
    columns = np.ones(received.shape[1], dtype=bool)
    columns[: sources[0].model.taps] = columns[-sources[0].model.taps :] = False
    power = np.mean(np.abs(Fit(received, sources, columns=columns).residual) ** 2, axis=0)
    return Fit(received, sources, columns=power <= np.median(power) * (1 + 5 / np.sqrt(len(received))))


def _error_rate(source: Source, time: int) -> float:
    """Return the error rate that the trellis expects away from the block's ends, at the noise that it measures."""
    model = source.model
    y, noise_var = source.y[2 * model.taps - 2 : time], max(source.noise_var, source.misfit)
    belief = trellis.infer(y, noise_var, source.g, model.lag, model.alphabet.points)
    return 1 - float(belief.probabilities[model.lag : -model.lag].max(axis=1).mean())

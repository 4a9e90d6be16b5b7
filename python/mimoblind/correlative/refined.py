"""The default receiver on one block: acquire the users one by one, then equalise them together."""

import copy

import numpy as np

from .acquisition import Search
from .joint import Fit, align
from .source import Model, Source

MAX_ERROR_RATE = 0.02  # expected share of wrong symbols, above which a user has failed
_TRIES = 6
_PASSES = 12
_MOST_MENDED = 16  # symbols at each end of a block
_GOOD_START = 0.08  # a misfit that no other starting point is likely to better


def separate(received: np.ndarray, model: Model, noise_var: float) -> list[Source]:
    """Return the sources found in `received` (outputs, time), complex64, each spanning the whole block."""
    sources: list[Source] = []
    left = np.inf
    for window in windows(received.shape, model):
        while len(sources) < model.users:
            found = _acquire(received, model, noise_var, window, sources)
            if found is None:
                break
            sources.append(found)
        if not sources:
            continue
        left = polish(received, sources)
        # A user acquired under the others' interference can settle on wrong symbols, so try it afresh.
        for user in [source.user for source in sorted(sources, key=lambda source: -source.misfit)]:
            if _explained(sources, model, left, noise_var):
                return sources
            others = [copy.copy(source) for source in sources if source.user != user]
            found = _acquire(received, model, noise_var, window, others)
            if found is not None and (smaller := polish(received, [*others, found])) < left:
                sources, left = [*others, found], smaller
        if _explained(sources, model, left, noise_var):
            break
    return sources


def windows(shape: tuple[int, ...], model: Model) -> list[int]:
    """Return the equaliser lengths to try in turn. An array that outnumbers the taps needs only one column."""
    outputs, time = shape
    lengths = (1, 3, 5) if outputs > model.users * model.taps else (5, 7, 3)
    return [window for window in lengths if window * outputs <= min(time / 2, 512)] or [1]


def polish(received: np.ndarray, sources: list[Source], realign: bool = True) -> float:
    """Equalise `sources` together until they settle, and return the power that they leave unexplained."""
    before = np.inf
    for count in range(_PASSES):
        if realign and count in (0, 2):
            span_block(received, sources)
        Fit(received, sources).equalise()
        doubt = sum(source.belief.variance for source in sources)
        if count >= 2 and (doubt < 1e-5 or doubt > 0.95 * before):
            break
        before = doubt
    model = sources[0].model
    fit = Fit(received, sources, columns=slice(min(model.lag + model.taps, received.shape[1] // 4), -model.taps))
    for end in (0, -1):
        _mend_end(fit, end)
    return fit.noise_var


def _mend_end(fit: Fit, end: int) -> None:
    """Estimate the symbols at one end of the block afresh. The equaliser assumes that it hears all their taps."""
    taps, time = fit.channel.shape[2], fit.received.shape[1]
    count = min(taps + 2, _MOST_MENDED)
    symbols = np.arange(count) + (time + taps - 1 - count if end else 0)
    columns = np.arange(max(symbols[0] + 1 - taps, 0), min(symbols[-1] + 1, time))
    tap = columns[:, None] + taps - 1 - symbols
    reached = fit.channel[:, :, tap % taps] * ((tap >= 0) & (tap < taps))  # (sources, outputs, columns, symbols)
    matrix = reached.transpose(1, 2, 0, 3).reshape(-1, len(fit.sources) * count).astype(complex)
    believed = np.concatenate([source.waveform[symbols] for source in fit.sources])
    gram = matrix.conj().T @ matrix
    inverse = np.linalg.inv(gram + (fit.noise_var + 1e-9) * np.eye(len(gram)))
    estimates = inverse @ (matrix.conj().T @ fit.residual[:, columns].ravel() + gram @ believed)
    heard = np.diag(inverse @ gram).real.reshape(-1, count)
    for source, estimate, share in zip(fit.sources, estimates.reshape(-1, count), heard, strict=True):
        source.y = source.y.copy()
        source.y[symbols] = estimate / np.maximum(share, 0.5) * source.rotor[symbols].conj()
        source.weights = np.ones(len(source.y)) if source.weights is None else source.weights.copy()
        source.weights[symbols] = share**2


def span_block(received: np.ndarray, sources: list[Source]) -> None:
    """Align the sources, and give each exactly the symbols that reach the block."""
    model = sources[0].model
    room = (received.shape[1] // (2 * len(sources)) - model.taps) // 2
    align(received, sources, max(min(model.taps // 2 + 2, room), 0))
    for source in sources:
        source.crop(1 - model.taps - source.first, received.shape[1] + model.taps - 1)


def _acquire(received: np.ndarray, model: Model, noise_var: float, window: int, known: list[Source]) -> Source | None:
    """Return the best source of any user that is not `known`, after subtracting those that are."""
    if known:
        received = Fit(received, known, spare=model.taps // 2).residual
    wanted = sorted(set(range(model.users)) - {source.user for source in known})
    best = None
    for source in Search(received, model, window, noise_var).candidates(wanted, _TRIES, patient=window > 5):
        if best is None or source.misfit < best.misfit:
            best = source
        if best.misfit < _GOOD_START:
            break
    return best


def _explained(sources: list[Source], model: Model, left: float, noise_var: float) -> bool:
    sure = all(source.error_rate < MAX_ERROR_RATE / 4 for source in sources)
    clean = all(source.misfit < 0.01 for source in sources)
    return len(sources) == model.users and sure and (clean or left < 1.3 * noise_var)

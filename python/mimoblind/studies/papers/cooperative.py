"""The experiments of Iltis, Mirzaei, Kastner, Cagley and Weals: symbol error and offset error.

Symbol error is that of the first code block after the training, under maximum likelihood with the estimated
channel. The sensors share one unknown delay, as under timing control, and have offsets within 1 kHz at 1 MS/s.
Es is a sensor's energy for each information symbol, so G4, which sends each twice, has half of it in a slot.
A training symbol has the energy Es under both codes, as in the paper.
"""

import itertools
from functools import cache

import numpy as np
import scipy.special

from ...channel.hardware import complex_noise
from ...cooperative.codes import CODES, SpaceTimeCode
from ...cooperative.estimator import Estimator
from ...cooperative.layout import GUARD_SLOTS
from ...phy.pulses import PULSE_REACH, root_raised_cosine
from .. import cooperative_bounds as model
from ..figures import Curve, Figure, ParallelMap, Role, exact, mean_interval

NAMES = ("cooperative_symbol_error_hybrid", "cooperative_symbol_error_counted", "cooperative_offset_error")

_METHODS: dict[str, Role] = {"joint": "default", "gsic": "paper", "correlation": "baseline"}
_CODES = {"alamouti": ("Alamouti 2x4", (-4, -2, 0, 2, 4, 6, 7)), "g4": ("G4 4x4", (-6, -4, -2, 0, 2, 3))}
_ANTENNAS = 4
_SMALL_OFFSET = 0.001  # cycles a sample
_NOISE_DRAWS = 200  # of the code block, for each channel
_OFFSET_SNRS = (-5, 0, 5, 10, 15, 20, 25)
_SAMPLE_RATE = 1e6


def figures(quick: bool, run: ParallelMap) -> list[Figure]:
    trials = 150 if quick else 2000
    tasks = [(code, snr, trials) for code, (_, snrs) in _CODES.items() for snr in snrs]
    errors = dict(zip((task[:2] for task in tasks), run(symbol_errors, tasks), strict=True))
    squares = run(offset_errors, [(snr, 40 if quick else 500) for snr in _OFFSET_SNRS])
    return [_symbol_figure(errors, counted=False), _symbol_figure(errors, counted=True), _offset_figure(squares)]


@cache
def _estimator(sensors: int, max_offset: float) -> Estimator:
    waveforms = model.training_waveforms(sensors)
    shape = (_ANTENNAS, waveforms.shape[1] + model.SPARE)
    return Estimator(waveforms, shape, model.SPARE + 1, max_offset, false_alarm=1e-4, remove_dc=False)


def symbol_errors(task: tuple[str, float, int]) -> np.ndarray:
    """Return (hybrid or counted, each of _METHODS and then the known channel, trials) of symbol error rates.

    Errors come from deep fades, so weak channels are drawn more often than they occur and weighted back.
    """
    name, snr_db, trials = task
    code, random = CODES[name], np.random.default_rng([len(name), int(snr_db) + 100])
    slot_snr_db = snr_db - 10 * np.log10(code.slots / code.symbols)
    noise_var = model.SAMPLES_PER_SYMBOL / 10 ** (slot_snr_db / 10)
    power = max(1 / (1 + 10 ** (snr_db / 10) / 2), 0.4)
    rates = np.empty((2, len(_METHODS) + 1, trials))
    for trial in range(trials):
        channel = np.sqrt(power) * complex_noise(random, (_ANTENNAS, code.sensors)).astype(complex)
        weight = power**channel.size * np.exp(np.sum(np.abs(channel) ** 2) * (1 / power - 1))
        delay = np.full(code.sensors, model.SPARE / 2 + random.uniform(-2, 2))
        offset = random.uniform(-_SMALL_OFFSET, _SMALL_OFFSET, code.sensors)
        heard = model.hear_training(random, channel, delay, offset, snr_db)
        found = [_estimator(code.sensors, _SMALL_OFFSET)(heard.received, method) for method in _METHODS]
        assumed = [_block_matrix(code, each.channel, each.delay, each.offset) for each in found]
        truth = _block_matrix(code, channel, delay, offset)
        for index, matrix in enumerate([*assumed, truth]):
            rates[:, index, trial] = weight * _block_errors(random, truth, matrix, noise_var)
    return rates


def _block_matrix(code: SpaceTimeCode, channel: np.ndarray, delay: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Return the real matrix from the signs of a QPSK block's real and imaginary parts to the samples heard."""
    sps, first_slot = model.SAMPLES_PER_SYMBOL, PULSE_REACH + 63 + GUARD_SLOTS
    time = np.arange((first_slot - 3) * sps, (first_slot + code.slots + 7) * sps)
    from_peaks = (time - delay[:, None, None]) / sps - (first_slot + np.arange(code.slots))[:, None]
    pulses = root_raised_cosine(from_peaks, model.ROLLOFF) * np.exp(2j * np.pi * offset[:, None, None] * time)
    units = np.kron(np.eye(code.symbols), [[1], [1j]]) / np.sqrt(2)
    slots = code.encode(units.ravel()).reshape(code.sensors, len(units), code.slots)
    samples = np.tensordot(channel, slots @ pulses, 1).transpose(1, 0, 2)
    return np.ascontiguousarray(samples).reshape(len(units), -1).view(float).T


@cache
def _all_blocks(parts: int) -> np.ndarray:
    return np.array(list(itertools.product([1.0, -1.0], repeat=parts)))


def _block_errors(random: np.random.Generator, truth: np.ndarray, assumed: np.ndarray, noise_var: float) -> np.ndarray:
    """Return the symbol error rate by the paper's nearest-neighbour sum, its equation (14), and by counting."""
    parts = truth.shape[1]
    gram, sent = assumed.T @ assumed, random.choice([1.0, -1.0], (_NOISE_DRAWS, parts))
    matched = sent @ (truth.T @ assumed)
    margins = sent * (matched - sent @ gram) + gram.diagonal()  # of each sign against its flipping alone
    hybrid = np.mean(scipy.special.erfc(margins / np.sqrt(noise_var * gram.diagonal())))

    matched += random.standard_normal(sent.shape) @ np.linalg.cholesky(gram * noise_var / 2).T
    blocks = _all_blocks(parts)
    decided = blocks[np.argmax(matched @ blocks.T - np.sum(blocks @ gram * blocks, axis=1) / 2, axis=1)]
    return np.array([hybrid, np.mean((decided != sent).reshape(-1, 2).any(axis=1))])


def _symbol_figure(errors: dict[tuple[str, int], np.ndarray], counted: bool) -> Figure:
    curves, needed = [], {}
    roles: dict[str, Role] = {**_METHODS, "known channel": "baseline"}
    for name, (label, snrs) in _CODES.items():
        for index, (method, role) in enumerate(roles.items()):
            rates = [mean_interval(errors[name, snr][int(counted), index]) for snr in snrs]
            curves.append(Curve(f"{label}, {method}", role, snrs, rates))
            needed[name, method] = np.interp(4, [-np.log10(max(rate.value, 1e-12)) for rate in rates], snrs)
        theory = [exact(model.qpsk_symbol_error(snr, _ANTENNAS * CODES[name].sensors)) for snr in snrs]
        curves.append(Curve(f"{label}, closed form", "bound", snrs, theory))
    gains = ", ".join(f"{needed['alamouti', method] - needed['g4', method]:.1f} dB ({method})" for method in roles)
    return Figure(
        name=NAMES[counted],
        title=f"Symbol error, {'counted' if counted else 'by the hybrid nearest-neighbour analysis'}",
        x_label="Es/N0 of a sensor at one antenna (dB)",
        y_label="symbol error rate",
        curves=curves,
        log_y=True,
        findings=[f"G4 gains over Alamouti at a symbol error rate of 1e-4: {gains}."],
    )


def offset_errors(task: tuple[float, int]) -> np.ndarray:
    """Return (each of _METHODS and then the bound, trials) of mean squared offset errors, for 4 sensors."""
    snr_db, trials = task
    random, squares = np.random.default_rng(int(snr_db) + 100), []
    for _ in range(trials):
        truth = model.draw_training(random, 4, _ANTENNAS, snr_db)
        found = [_estimator(4, model.MAX_OFFSET)(truth.received, method).offset for method in _METHODS]
        squares.append([*((offset - truth.offset) ** 2 for offset in found), truth.offset_bound])
    return np.mean(squares, axis=2).T


def _offset_figure(squares: list[np.ndarray]) -> Figure:
    roles: dict[str, Role] = {**_METHODS, "Cramer-Rao bound": "bound"}
    curves = [
        Curve(label, role, _OFFSET_SNRS, [mean_interval(s[index] * _SAMPLE_RATE**2).map(np.sqrt) for s in squares])
        for index, (label, role) in enumerate(roles.items())
    ]
    return Figure(
        name=NAMES[2],
        title="Offset error of 4 sensors at 4 antennas, offsets within 10 kHz at 1 MS/s",
        x_label="Es/N0 of a sensor at one antenna (dB)",
        y_label="RMS offset error (Hz)",
        curves=curves,
        log_y=True,
        findings=[
            f"At {snr} dB: " + ", ".join(f"{c.label} {c.y[_OFFSET_SNRS.index(snr)].value:.0f} Hz" for c in curves) + "."
            for snr in (0, 10, 20)
        ],
    )

"""The experiments of Iltis, Mirzaei, Kastner, Cagley and Weals: symbol error and offset error.

Symbol error is that of the first code block after the training, under maximum likelihood with the estimated
channel. The sensors share one unknown delay, as under timing control, and have offsets within 1 kHz at 1 MS/s.
Es is a sensor's energy for each information symbol, so G4, which sends each twice, has half of it in a slot.
A training symbol has the energy Es under both codes, as in the paper.

Beside those, the counted figure has our own demodulator: whole uncoded bursts from the sensors, through the simulated
channel to the collector, which must also find each burst and read its header. On the air a training symbol has the
energy of a slot, which under G4 is half of Es.
"""

import itertools
from functools import cache

import numpy as np
import scipy.special

from ...channel.hardware import complex_noise
from ...cooperative.codes import CODES, SpaceTimeCode
from ...cooperative.estimator import Estimator
from ...cooperative.layout import GUARD_SLOTS
from ...cooperative.receiver import Collector
from ...cooperative.settings import CooperativeLink
from ...cooperative.transmitter import Sensor
from ...phy.pulses import PULSE_REACH, root_raised_cosine
from .. import cooperative_bounds as model
from ..figures import Curve, Figure, ParallelMap, Role, exact, mean_interval
from ..trials import Traffic

NAMES = ("cooperative_symbol_error_hybrid", "cooperative_symbol_error_counted", "cooperative_offset_error")

_METHODS: dict[str, Role] = {"joint": "default", "gsic": "paper", "correlation": "baseline"}
_CODES = {"alamouti": ("Alamouti 2x4", (-4, -2, 0, 2, 4, 6, 7)), "g4": ("G4 4x4", (-6, -4, -2, 0, 2, 3))}
_ANTENNAS = 4
_SMALL_OFFSET = 0.001  # cycles per sample
_NOISE_DRAWS = 200  # of the code block, for each channel
_COLLECTOR = "our demodulator"
_PACKET_SIZE = 32  # bytes, which with the CRC make 144 symbols
_GUESSED = 0.75  # the symbol error rate that a burst counts for if it is missed
_OFFSET_SNRS = (-5, 0, 5, 10, 15, 20, 25)
_SAMPLE_RATE = 1e6


def figures(quick: bool, run: ParallelMap) -> list[Figure]:
    trials = 150 if quick else 2000
    points = [(code, snr) for code, (_, snrs) in _CODES.items() for snr in snrs]
    errors = dict(zip(points, run(symbol_errors, [(*point, trials) for point in points]), strict=True))
    ours = dict(
        zip(points, run(collector_errors, [(*point, trials // (3 if quick else 1)) for point in points]), strict=True)
    )
    squares = run(offset_errors, [(snr, 40 if quick else 500) for snr in _OFFSET_SNRS])
    methods: dict[str, Role] = {**_METHODS, "known channel": "baseline"}
    hybrid = {point: [*rates[0]] for point, rates in errors.items()}
    counted = {point: [*rates[1], ours[point]] for point, rates in errors.items()}
    return [
        _symbol_figure(NAMES[0], "by the hybrid nearest-neighbour analysis", methods, hybrid),
        _symbol_figure(NAMES[1], "counted", methods | {_COLLECTOR: "default"}, counted),
        _offset_figure(squares),
    ]


@cache
def _estimator(sensors: int, max_offset: float) -> Estimator:
    waveforms = model.training_waveforms(sensors)
    shape = (_ANTENNAS, waveforms.shape[1] + model.SPARE)
    return Estimator(waveforms, shape, model.SPARE + 1, max_offset, false_alarm=1e-4, remove_dc=False)


def symbol_errors(task: tuple[str, float, int]) -> np.ndarray:
    """Return (hybrid or counted, each of _METHODS and then the known channel, trials) of symbol error rates."""
    name, snr_db, trials = task
    code, random = CODES[name], np.random.default_rng([len(name), int(snr_db) + 100])
    noise_var = model.SAMPLES_PER_SYMBOL / 10 ** (_slot_snr_db(code, snr_db) / 10)
    rates = np.empty((2, len(_METHODS) + 1, trials))
    for trial in range(trials):
        channel, weight = _weak_channel(random, code.sensors, snr_db)
        delay = np.full(code.sensors, model.SPARE / 2 + random.uniform(-2, 2))
        offset = random.uniform(-_SMALL_OFFSET, _SMALL_OFFSET, code.sensors)
        heard = model.hear_training(random, channel, delay, offset, snr_db)
        found = [_estimator(code.sensors, _SMALL_OFFSET)(heard.received, method) for method in _METHODS]
        assumed = [_block_matrix(code, each.channel, each.delay, each.offset) for each in found]
        truth = _block_matrix(code, channel, delay, offset)
        for index, matrix in enumerate([*assumed, truth]):
            rates[:, index, trial] = weight * _block_errors(random, truth, matrix, noise_var)
    return rates


class _FirstPass(Collector):
    """Decides each symbol once. Trying again until the CRC holds acts as a code, and would beat a known channel."""

    def __init__(self, link: CooperativeLink) -> None:
        super().__init__(link)
        self._turbo = False


def collector_errors(task: tuple[str, float, int]) -> np.ndarray:
    """Return the symbol error rate (bursts,) of the collector's first pass on uncoded packets."""
    name, snr_db, bursts = task
    code, random = CODES[name], np.random.default_rng([len(name), int(snr_db) + 100])
    channels, weights = zip(*(_weak_channel(random, code.sensors, snr_db) for _ in range(bursts)), strict=True)
    link = CooperativeLink(
        transmitters=code.sensors,
        receive_antennas=_ANTENNAS,
        code=name,
        fec="none",
        packet_size=_PACKET_SIZE,
        max_frequency_offset=_SMALL_OFFSET * _SAMPLE_RATE,
        sounding=False,
    )
    gains = np.array(channels)[..., None]
    traffic = Traffic(link, bursts, gains=gains, snr=_slot_snr_db(code, snr_db), max_delay=0, common_delay=2)
    sensor, collector, rates = Sensor(link), _FirstPass(link), np.full(bursts, _GUESSED)
    for packet in [packet for piece in traffic.pieces() for packet in collector.process(piece)] + collector.flush():
        slot = packet.sequence or 0
        sent = sensor.coded_bits(traffic.payload(None, slot), slot)
        if slot < bursts and packet.llrs is not None and len(packet.llrs) == len(sent):
            rates[slot] = np.mean(((packet.llrs < 0) != sent).reshape(-1, 2).any(axis=1))
    return rates * weights


def _slot_snr_db(code: SpaceTimeCode, snr_db: float) -> float:
    return float(snr_db - 10 * np.log10(code.slots / code.symbols))


def _weak_channel(random: np.random.Generator, sensors: int, snr_db: float) -> tuple[np.ndarray, float]:
    """Draw Rayleigh gains (antennas, sensors), and the weight of their trial.

    Errors come from deep fades, so weak channels are drawn more often than they occur and weighted back.
    """
    power = max(1 / (1 + 10 ** (snr_db / 10) / 2), 0.4)
    channel = np.sqrt(power) * complex_noise(random, (_ANTENNAS, sensors)).astype(complex)
    return channel, power**channel.size * np.exp(np.sum(np.abs(channel) ** 2) * (1 / power - 1))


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


def _symbol_figure(
    stem: str, analysis: str, roles: dict[str, Role], errors: dict[tuple[str, int], list[np.ndarray]]
) -> Figure:
    """`errors` holds, for each code and SNR, the trials of each receiver in `roles`."""
    curves, needed = [], {}
    for name, (label, snrs) in _CODES.items():
        for index, (method, role) in enumerate(roles.items()):
            rates = [mean_interval(errors[name, snr][index]) for snr in snrs]
            curves.append(Curve(f"{label}, {method}", role, snrs, rates))
            needed[name, method] = np.interp(4, [-np.log10(max(rate.value, 1e-12)) for rate in rates], snrs)
        theory = [exact(model.qpsk_symbol_error(snr, _ANTENNAS * CODES[name].sensors)) for snr in snrs]
        curves.append(Curve(f"{label}, closed form", "bound", snrs, theory))
    gains = ", ".join(f"{needed['alamouti', method] - needed['g4', method]:.1f} dB ({method})" for method in roles)
    return Figure(
        name=stem,
        title=f"Symbol error, {analysis}",
        x_label="Es/N0 per sensor and antenna (dB)",
        y_label="symbol error rate",
        curves=curves,
        log_y=True,
        findings=[
            f"G4 gains over Alamouti at a symbol error rate of 1e-4: {gains}.",
            *(
                f"{label} needs for that: " + ", ".join(f"{needed[name, way]:.1f} dB ({way})" for way in roles) + "."
                for name, (label, _) in _CODES.items()
            ),
        ],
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
        x_label="Es/N0 per sensor and antenna (dB)",
        y_label="RMS offset error (Hz)",
        curves=curves,
        log_y=True,
        findings=[
            f"At {snr} dB: " + ", ".join(f"{c.label} {c.y[_OFFSET_SNRS.index(snr)].value:.0f} Hz" for c in curves) + "."
            for snr in (0, 10, 20)
        ],
    )

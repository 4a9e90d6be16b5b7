"""The sensors of a burst as the shared path takes them: from the fast pass, the training, or a search for paths."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..phy.constellations import constellation
from ..phy.pulses import PULSE_REACH
from ..receiving.adaptation import adapted
from ..receiving.channel_fit import ChannelFit, fit_channel
from ..receiving.hypothesis import ChannelState, Hypothesis
from ..receiving.path_search import find_paths
from ..receiving.soft_symbols import MappedSymbols
from ..receiving.sounding import strongest_path
from ..receiving.spreading import Spreading
from ..receiving.window import Window
from .acquisition import Arrival
from .fast_pass.beams import DELAY, PHASE, VALUE
from .fast_pass.single_pass import FastPass
from .frames import Part
from .layout import GUARD_SLOTS, preamble
from .settings import CooperativeLink

_ECHOES = 8  # symbols before and after the sensors' own delays in which paths are sought
_PRESENT = 9.0  # score of `find_paths` from which a sensor counts as heard


def tracked_sensors(
    link: CooperativeLink, window: Window, arrival: Arrival, part: Part, first: FastPass
) -> list[Hypothesis]:
    """Return the sensors heard, with one path each, as the fast pass left them."""
    found, sps = arrival.estimate, link.samples_per_symbol
    decoder, sensors = MappedSymbols(part.frame, part.alphabet, len(part.data)), []
    decoder.observe(np.ascontiguousarray(first.evidence.reshape(2, -1, 2).take(part.data, axis=1).reshape(2, -1)))
    for row, k in enumerate(arrival.heard):
        spreading = sensor_spreading(link, part, k)
        slots = np.arange(spreading.slots)
        nodes, own = first.node_times + link.training_length + GUARD_SLOTS, first.deviations[:, row, :, VALUE]
        apart = nodes - nodes.mean()
        drift = apart @ own[:, DELAY] / (apart @ apart)
        late = own[:, DELAY].mean() - drift * nodes.mean()
        peaks = found.delay[k] + late + PULSE_REACH * sps + slots * (sps + drift)
        phase = 2 * np.pi * found.offset[k] * peaks + np.interp(slots, nodes, own[:, PHASE])
        state = ChannelState(peaks[0] / window.decimation, phase, drift / window.decimation)
        sensors.append(Hypothesis(k, state, spreading, decoder))
    return sensors


def trained_sensors(
    link: CooperativeLink, window: Window, arrival: Arrival, part: Part
) -> tuple[list[Hypothesis], slice]:
    """`searched_sensors` without the search: the sensors heard, with one path each, as the training showed them."""
    found, sps = arrival.estimate, link.samples_per_symbol
    decoder, sensors = MappedSymbols(part.frame, part.alphabet, len(part.data)), []
    for k in arrival.heard:
        spreading = sensor_spreading(link, part, k)
        peaks = found.delay[k] + (PULSE_REACH + np.arange(spreading.slots)) * sps
        state = ChannelState(peaks[0] / window.decimation, 2 * np.pi * found.offset[k] * peaks)
        sensors.append(Hypothesis(k, state, spreading, decoder))
    return sensors, slice(0, _known_columns(window, min(sensors, key=lambda sensor: sensor.state.start)))


def _known_columns(window: Window, sensor: Hypothesis) -> int:
    """Return how many columns come before a sensor's first unknown symbol."""
    known_slots = int(np.argmax(sensor.spreading.symbol[0] >= 0))
    return round(sensor.state.start) + (known_slots - 2) * window.oversampling


def searched_sensors(
    link: CooperativeLink, window: Window, arrival: Arrival, part: Part
) -> tuple[list[Hypothesis], slice]:
    """Search for every sensor's paths in the known symbols that open the burst, each with the others cancelled.

    Return the sensors heard, with nothing known of their data, and the columns that hold those symbols.
    """
    found, step = arrival.estimate, window.oversampling
    strongest = max(arrival.heard, key=lambda k: np.linalg.norm(found.channel[:, k]))
    start = found.delay[strongest] / window.decimation + PULSE_REACH * step
    decoder = MappedSymbols(part.frame, part.alphabet, len(part.data))
    missing = [Hypothesis(k, ChannelState(start, np.zeros(1)), sensor_spreading(link, part, k), decoder)
               for k in range(link.transmitters)]  # fmt: skip
    opening = window.columns(0, _known_columns(window, missing[0]))
    reach = math.ceil((2 * link.max_delay + _ECHOES) * step)
    max_cfo = link.max_frequency_offset / link.symbol_rate

    def search(sensor: Hypothesis, samples: np.ndarray, whitener: np.ndarray) -> tuple[float, Hypothesis]:
        paths = find_paths(opening, whitener @ samples * opening.weights, sensor, range(-reach, reach + 1), max_cfo)
        return paths.score, Hypothesis(sensor.transmitter, paths.state, sensor.spreading, decoder)

    heard: list[Hypothesis] = []
    fit: ChannelFit | None = None
    while missing:
        left, whitener = (fit.residual, fit.noise.whitener) if fit else (opening.samples, _levelling(opening.samples))
        score, best = max((search(sensor, left, whitener) for sensor in missing), key=lambda each: each[0])
        if score < _PRESENT:
            break
        heard.append(best)
        missing = [sensor for sensor in missing if sensor.transmitter != best.transmitter]
        fit = adapted(fit_channel(opening, heard))
    for number in range(len(heard) - 1):  # the first were found under the others' interference
        assert fit is not None
        heard[number] = search(heard[number], fit.without_others(heard[number]), fit.noise.whitener)[1]
        fit = adapted(fit_channel(opening, heard))
    return sorted(heard, key=lambda sensor: sensor.transmitter), slice(0, len(opening.weights))


def fitted_arrival(link: CooperativeLink, arrival: Arrival, fit: ChannelFit, scale: float) -> Arrival:
    """Return the arrival with the sensors of `fit`, each at its strongest path. `scale` is that of its window."""
    found, window, sps = arrival.estimate, fit.window, link.samples_per_symbol
    offset, delay, channel = found.offset.copy(), found.delay.copy(), found.channel.copy()
    snrs = {sensor.transmitter: 10 ** (fit.snr_db(sensor) / 10) for sensor in fit.hypotheses}
    for sensor in fit.hypotheses:
        k, state, path = sensor.transmitter, sensor.state, strongest_path(window, sensor.state)
        offset[k] = state.cfo / (sps + state.drift * window.decimation)
        peak = path.start * window.decimation
        delay[k] = peak - PULSE_REACH * sps
        turn = np.exp(1j * (state.phase[0] - 2 * np.pi * offset[k] * peak))
        channel[:, k] = path.gains[:, 0] * turn * (scale / math.sqrt(sps))
    detected = np.isin(range(link.transmitters), list(snrs))
    # Of a sensor that the training missed, its error bars are those of a peak in the noise.
    bars = {name: np.where(found.detected, getattr(found, name), np.nan) for name in ("offset_std", "delay_std")}
    return replace(arrival.updated(offset=offset, delay=delay, channel=channel, detected=detected, **bars), snrs=snrs)


def _levelling(samples: np.ndarray) -> np.ndarray:
    """Return the matrix that gives the antennas equal powers."""
    return np.diag(1 / (np.linalg.norm(samples, axis=1) + 1e-20)).astype(np.complex64)


def sensor_spreading(link: CooperativeLink, part: Part, sensor: int) -> Spreading:
    """Return how a sensor sends its training and a part. Bursts of one length differ only in their headers."""
    data, pilots = _spreadings(link, part.symbols, part.data.astype(np.int64).tobytes(), sensor)
    return replace(data, known=pilots.spread(constellation("qpsk").modulate(part.pilot_bits).astype(np.complex64)))


@lru_cache(maxsize=32)
def _spreadings(link: CooperativeLink, symbols: int, data: bytes, sensor: int) -> tuple[Spreading, Spreading]:
    """Return how a sensor sends the symbols at the positions `data`, and how it sends the others and its training."""
    whole, positions = Spreading.of(*link.space_time_code.column(sensor, symbols)), np.frombuffer(data, dtype=np.int64)
    others, training = np.setdiff1d(np.arange(symbols), positions), preamble(link)[[sensor]]
    return whole.with_known(others, 0).after(training), whole.with_known(positions, 0).after(training)

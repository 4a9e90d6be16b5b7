"""From a burst's samples to one of its frames: the fast pass, and the shared path if the CRC fails."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..phy.constellations import constellation
from ..phy.pulses import PULSE_REACH
from ..receiving.channel_fit import fit_channel, given_channel
from ..receiving.demapper import KNOWN
from ..receiving.equaliser import equalise
from ..receiving.hypothesis import ChannelState, Hypothesis
from ..receiving.joint import decode_jointly
from ..receiving.levelling import level
from ..receiving.soft_symbols import MappedSymbols
from ..receiving.spreading import Spreading
from ..receiving.window import Window
from .acquisition import Arrival
from .fast_pass.beams import DELAY, PHASE, VALUE
from .fast_pass.single_pass import FastPass, fast_pass
from .frames import HEADER, Part
from .layout import GUARD_SLOTS, preamble
from .settings import CooperativeLink

_CERTAIN = np.array([KNOWN, -KNOWN], dtype=np.float32)  # the LLRs of a known 0 and 1
_FIRST_HORIZON = 4  # training lengths that the training's CFO can be trusted for
_GROWTH = 2.5  # of the stretch that is tracked, from step to step


class Demodulated(NamedTuple):
    message: tuple | None  # None where the CRC failed
    symbols: np.ndarray  # equalised
    arrival: Arrival  # with the offsets and delays that the whole burst gives


def demodulate_quickly(link: CooperativeLink, samples: np.ndarray, arrival: Arrival, part: Part) -> Demodulated:
    """Make the fast pass alone. `samples` (antennas, n) start at the arrival's origin."""
    return _concluded(_fast_pass(link, samples, arrival, part), arrival, part)


def demodulate_thoroughly(
    link: CooperativeLink, samples: np.ndarray, weights: np.ndarray | None, arrival: Arrival, part: Part
) -> Demodulated:
    """Run the shared path from the fast pass's track and, if that has lost the carriers, from the training alone."""
    found, sps = arrival.estimate, link.samples_per_symbol
    samples, arrival = samples - found.dc[:, None].astype(np.complex64), arrival.updated(dc=np.zeros_like(found.dc))
    lead = int(found.delay[found.detected].max()) + (PULSE_REACH + link.training_length + GUARD_SLOTS) * sps
    levelled = level(
        samples, slice(lead, samples.shape[1] - math.ceil(2 * link.max_delay + PULSE_REACH) * sps), sps, weights
    )
    if levelled is not None:  # gain steps stay, since the training's estimates hold at its own level
        weights = levelled.weights
        samples *= weights > 0
    first = _fast_pass(link, samples, arrival, part)
    result = _concluded(first, arrival, part)
    if result.message is not None:
        return result

    scale = math.sqrt(np.mean(found.noise_var) + np.mean(np.abs(found.channel[:, found.detected]) ** 2)) + 1e-37
    window = Window.of_burst(samples * np.float32(1 / scale), link, weights)
    sensors = _hypotheses(link, window, arrival, part, first)
    decoder = sensors[0].decoder
    decode_jointly(window, sensors)
    if decoder.message is None and part is not HEADER:
        afresh = track_from_training(link, window, arrival, part, scale)
        if afresh[0].decoder.uncertainty < decoder.uncertainty:
            sensors, decoder = afresh, afresh[0].decoder

    offset, delay = first.estimates[0].copy(), first.estimates[2].copy()
    for sensor in sensors:
        offset[sensor.transmitter] = sensor.state.cfo / (sps + sensor.state.drift * window.decimation)
        delay[sensor.transmitter] = sensor.state.start * window.decimation - PULSE_REACH * sps
    return Demodulated(decoder.message, decoder.equalised, result.arrival.updated(offset=offset, delay=delay))


def _fast_pass(link: CooperativeLink, samples: np.ndarray, arrival: Arrival, part: Part) -> FastPass:
    prior = np.zeros((part.symbols, max(part.alphabet.bits_per_symbol, 4)), dtype=np.float32)
    if len(part.pilots):
        prior[part.pilots, :2] = _CERTAIN[part.pilot_bits].reshape(-1, 2)
    return fast_pass(link, arrival.nulled(samples), arrival.estimate, prior, part.data, part.alphabet.points)


def _concluded(done: FastPass, arrival: Arrival, part: Part) -> Demodulated:
    offset, offset_std, delay, delay_std = done.estimates
    arrival = arrival.updated(offset=offset, offset_std=offset_std, delay=delay, delay_std=delay_std)
    return Demodulated(part.frame.decode(done.llrs) if part.frame else None, done.symbols, arrival)


def _hypotheses(
    link: CooperativeLink, window: Window, arrival: Arrival, part: Part, first: FastPass | None
) -> list[Hypothesis]:
    """Return the sensors heard, as the training gives them or, better, as the fast pass left them."""
    found, sps, code = arrival.estimate, link.samples_per_symbol, link.space_time_code
    decoder = MappedSymbols(part.frame, part.alphabet, len(part.data))
    if first is not None:
        decoder.observe(np.ascontiguousarray(first.evidence.reshape(2, -1, 2)[:, part.data].reshape(2, -1)))
    pilots, sensors = constellation("qpsk").modulate(part.pilot_bits), []
    for row, k in enumerate(arrival.heard):
        spreading = Spreading.of(*code.column(k, part.symbols)).with_known(part.pilots, pilots)
        spreading = spreading.after(preamble(link)[[k]])
        slots = np.arange(spreading.slots)
        peaks = found.delay[k] + (PULSE_REACH + slots) * sps
        phase = 2 * np.pi * found.offset[k] * peaks
        if first is not None:
            nodes, own = first.node_times + link.training_length + GUARD_SLOTS, first.deviations[:, row, :, VALUE]
            drift, late = np.polyfit(nodes, own[:, DELAY], 1)
            peaks = peaks + late + drift * slots
            phase = 2 * np.pi * found.offset[k] * peaks + np.interp(slots, nodes, own[:, PHASE])
        state = ChannelState(peaks[0] / window.decimation, phase, (peaks[1] - peaks[0] - sps) / window.decimation)
        sensors.append(Hypothesis(k, state, spreading, decoder))
    return sensors


def track_from_training(
    link: CooperativeLink, window: Window, arrival: Arrival, part: Part, scale: float
) -> list[Hypothesis]:
    """Decode over a growing stretch, so that each step's carriers hold for the next."""
    sensors, found = _hypotheses(link, window, arrival, part, None), arrival.estimate
    for sensor in sensors:
        gains = found.channel[:, sensor.transmitter] * (math.sqrt(link.samples_per_symbol) / scale)
        sensor.state.taps = gains.astype(np.complex64).reshape(-1, 1, 1)
    fit = given_channel(window, sensors, found.noise_var / scale**2)
    horizon = sensors[0].state.start + _FIRST_HORIZON * link.training_length * window.oversampling
    while horizon < len(window.weights):
        equalise(fit)
        opening = replace(window, weights=window.weights * (np.arange(len(window.weights)) < horizon))
        fit = fit_channel(opening, sensors).refined().refined()
        fit = given_channel(window, sensors, fit.noise.variances)
        horizon *= _GROWTH
    equalise(fit)
    if not sensors[0].decoder.decode():
        decode_jointly(window, sensors)
    return sensors

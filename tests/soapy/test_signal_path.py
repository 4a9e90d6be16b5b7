"""What lies between a cheap radio and a receiver, on arrays: conversion, gaps and the common offset."""

import numpy as np
import pmt
import pytest
from gnuradio.mimoblind import common_offset
from gnuradio.mimoblind.metadata.time_tags import GapFinder, time_value
from gnuradio.mimoblind.radio.soapy.conversion import Conversion, UpConverter
from gnuradio.mimoblind.runtime.base import Tag

from flowgraphs import run_chain, sources, tag
from mimoblind import InputError, make_link
from mimoblind.receiving.common_offset import CommonOffset
from mimoblind.studies.trials import Traffic
from support import noise, receive

SINGLE = make_link("cooperative", transmitters=1, receive_antennas=1)


def shifted(samples, hertz):
    """`hertz` is one number, or one for each sample."""
    return samples * np.exp(2j * np.pi * np.cumsum(np.broadcast_to(hertz, samples.shape[1])) / 1e6)


def through(stage, samples, piece=30_000):
    pieces = [stage.process(samples[:, first : first + piece]) for first in range(0, samples.shape[1], piece)]
    return np.hstack([*pieces, stage.flush()])


@pytest.mark.parametrize(("factor", "shift"), [(1, 0), (2, -5e5), (5, 1e6)])
@pytest.mark.parametrize("cuts", [[], [1, 2, 300, 999]])
def test_a_burst_is_converted_without_delay_however_it_is_cut(factor, shift, cuts):
    def waveform(time):
        return 0.5 * np.exp(-(((time - 500) / 100) ** 2) + 2j * np.pi * 0.3 * time)[None]

    converter = UpConverter(Conversion(1e6, factor, shift), 1)
    pieces = np.hsplit(waveform(np.arange(1000)).astype(np.complex64), cuts)
    converted = np.hstack([converter.convert(piece, piece is pieces[-1]) for piece in pieces])
    time = np.arange(1000 * factor) / factor
    np.testing.assert_allclose(converted, waveform(time) * np.exp(2j * np.pi * shift / 1e6 * time), atol=2e-3)


def test_a_single_sample_beyond_full_scale_is_clipped():
    converted = UpConverter(Conversion(1e6, 2, 0), 1).convert(np.full((1, 1), 5 - 5j, np.complex64), True)
    np.testing.assert_allclose(converted, [[0.999 - 0.999j] * 2])


def test_repeated_tags_with_no_time_are_a_gap_but_a_retune_is_not():
    def tuning(index, frequency=915e6):
        return [Tag(index, "rx_rate", pmt.from_double(1e6)), Tag(index, "rx_freq", pmt.from_double(frequency))]

    tags = [*tuning(0), *tuning(0), *tuning(10), *tuning(20, 868e6), *tuning(30, 868e6)]
    tags.append(Tag(30, "rx_time", time_value(1.0)))
    stretches = GapFinder(1e6).split(np.zeros((1, 40)), tags)
    assert [(stretch.samples.shape[1], stretch.lost) for stretch in stretches] == [(10, 0), (20, 1), (10, 0)]


@pytest.mark.parametrize(
    ("link", "offset"),
    [
        (SINGLE, -48e3),
        (make_link("cooperative"), 41e3),
        (make_link("matrix"), -30e3),
        (make_link("correlative"), 41e3),
        (make_link("multicell", transmitters=2, receive_antennas=4), -37e3),
    ],
    ids=str,
)
def test_no_packet_is_lost_while_the_offset_is_measured(link, offset):
    traffic = Traffic(link, 3, gap=63_000, snr=25, max_offset=link.max_frequency_offset / 2, seed=1)
    stage, samples = CommonOffset(link, 50e3), shifted(traffic.samples(), offset)
    packets = receive(link, through(stage, samples))
    assert sum(map(traffic.is_correct, packets)) == 3 * len(link.senders)
    assert stage.offset_hz == pytest.approx(offset, abs=link.max_frequency_offset / 2)


def test_the_wide_search_rests_and_then_follows_another_transmitter():
    link = SINGLE.replace(sample_rate=1e5, max_frequency_offset=1e3)
    traffic = Traffic(link, 12, gap=40_000, snr=25, max_offset=0)
    samples = traffic.samples()
    stage, moved = CommonOffset(link, 5e3), np.arange(samples.shape[1]) > 100_000
    packets = receive(link, through(stage, shifted(samples, np.where(moved, -40e3, 40e3))))  # 4 kHz at this rate
    sequences = [packet.sequence for packet in packets if traffic.is_correct(packet)]
    assert sequences[:2] == [0, 1] and sequences[-6:] == [*range(6, 12)]
    assert [round(stage.removed_at(packet.sample), -2) for packet in (packets[0], packets[-1])] == [4000, -4000]
    assert stage._wide.counts.samples < 0.6 * samples.shape[1]


@pytest.mark.parametrize("count", [0, 1, 100_000])
def test_a_stream_with_no_packet_passes_unchanged(count):
    samples, stage = noise(np.random.default_rng(0), 1, count).astype(np.complex64), CommonOffset(SINGLE, 50e3)
    assert np.array_equal(through(stage, samples), samples) and stage.offset_hz is None


def test_the_block_keeps_samples_and_tags_in_place():
    traffic = Traffic(SINGLE, 2, gap=40_000, snr=25, max_offset=0)
    samples, block = shifted(traffic.samples(), 20e3), common_offset(SINGLE, 50e3)
    places = [0, 70_000, samples.shape[1] - 1]
    output, tags, _ = run_chain(sources(samples, [tag(place, "mark", pmt.PMT_T) for place in places]), block)
    np.testing.assert_allclose(abs(output), abs(samples), rtol=1e-4)
    assert [each.offset for each in tags] == places
    offsets = [block.restore(packet).links[0].offset_hz for packet in receive(SINGLE, output)]
    assert offsets == pytest.approx([20e3] * 2, abs=50)


@pytest.mark.parametrize(
    ("link", "reach", "message"),
    [(make_link("duplex"), 50e3, "hears its own signal"), (SINGLE, 0, "more than 0"), (SINGLE, 3e5, "at most 250000")],
)
def test_a_search_that_cannot_work_is_refused(link, reach, message):
    with pytest.raises(InputError, match=message):
        CommonOffset(link, reach)

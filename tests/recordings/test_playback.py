"""Decoding a recording without a flowgraph."""

import threading
from dataclasses import replace
from itertools import repeat

import numpy as np
import pytest

from mimoblind import InputError, make_link, make_receiver
from mimoblind.receiving import buffering
from mimoblind.recordings import Piece, playback
from mimoblind.recordings.playback import decode_recording
from mimoblind.recordings.recording import from_array
from mimoblind.studies.trials import Traffic
from support import receive

LINK = make_link("cooperative", packet_size=16, sounding=False)
SAMPLES = Traffic(LINK, 40, snr=20).samples()


def made_of(pieces, piped=False):
    return replace(from_array(SAMPLES, LINK.sample_rate), pieces=lambda: iter(pieces), piped=piped)


def decoded(recording, tick=lambda: None):
    packets = []
    decode_recording(recording, make_receiver(LINK), packets.append, tick)
    return packets


@pytest.mark.parametrize("piped", [False, True])
def test_it_gives_the_packets_of_the_plain_receiver(piped):
    pieces = [Piece(each) for each in np.array_split(SAMPLES, 23, axis=1)]
    assert decoded(made_of(pieces, piped)) == receive(LINK, SAMPLES)
    assert decoded(made_of([], piped)) == decoded(made_of([Piece(SAMPLES[:, :1])], piped)) == []


def test_a_gap_costs_only_the_burst_that_it_breaks():
    broken = receive(LINK, SAMPLES)[20]
    cut = broken.sample + broken.length - 200
    packets = decoded(made_of([Piece(SAMPLES[:, :cut]), Piece(SAMPLES[:, cut + 150 :], lost=150)]))
    assert all(packet.crc_ok for packet in packets)
    assert {packet.sequence for packet in packets} | {20} == set(range(40))


@pytest.mark.parametrize("room", [1 << 15, 100])
def test_a_front_end_that_works_ahead_changes_no_packet_count_or_finding(monkeypatch, room):
    monkeypatch.setattr(buffering, "_ROOM", room)
    samples = SAMPLES + 0.3 * np.exp(0.2j * np.arange(SAMPLES.shape[1]), dtype=np.complex64)
    samples[:, 500::3001] += 30  # impulses, whose weights must reach the same bursts
    samples[0, 7000] = np.nan
    parts = np.split(samples, [1, 1, 9000, 9100, 30_000, 30_010, 50_000], axis=1)
    pieces = [Piece(each, lost=40 * (n in (0, 5, 6))) for n, each in enumerate(parts)]

    def outcome(piped):  # a pipe's front end runs on the search's own thread
        receiver, packets, weights = make_receiver(LINK), [], []
        weigh = receiver.sample_weights
        receiver.sample_weights = lambda read: weights.append(weigh(read)) or weights[-1]
        decode_recording(made_of(pieces, piped), receiver, packets.append, lambda: None)
        return packets, receiver.counts, receiver.interferers, [w.tolist() for w in weights if w is not None]

    packets, counts, interferers, weights = outcome(piped=False)
    assert (packets, counts, interferers, weights) == outcome(piped=True)
    assert len(packets) > 35 and (counts.gaps, counts.invalid_samples) == (3, 1) and interferers and weights


def test_a_pipe_that_goes_idle_holds_no_packet_back():
    delivered = threading.Event()

    def pieces():
        yield Piece(SAMPLES[:, : SAMPLES.shape[1] // 4])
        assert delivered.wait(30)

    decode_recording(made_of(pieces(), piped=True), make_receiver(LINK), lambda _: delivered.set(), lambda: None)
    assert delivered.is_set()


@pytest.mark.parametrize("piped", [False, True])
def test_ctrl_c_ends_an_endless_recording_and_its_threads(piped):
    def interrupt():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        decoded(made_of(repeat(Piece(SAMPLES)), piped), interrupt)
    assert not {"mimoblind-search_0", "mimoblind-ahead_0"} & {thread.name for thread in threading.enumerate()}


def test_a_failing_output_ends_an_endless_recording_and_gets_no_further_packet():
    calls = []

    def full_disk(packet):
        calls.append(packet)
        raise OSError("no space left")

    with pytest.raises(OSError, match="no space"):
        decode_recording(made_of(repeat(Piece(SAMPLES))), make_receiver(LINK), full_disk, lambda: None)
    assert len(calls) == 1


@pytest.mark.parametrize("piped", [False, True])
def test_a_failing_reader_costs_no_burst_that_was_read(piped):
    def pieces():
        yield Piece(np.pad(SAMPLES, ((0, 0), (0, 20_000))))
        raise InputError("damaged")

    packets = []
    with pytest.raises(InputError, match="damaged"):
        decode_recording(made_of(pieces(), piped), make_receiver(LINK), packets.append, lambda: None)
    assert len(packets) == 40


def test_no_packet_follows_a_second_ctrl_c(monkeypatch):
    packets, reading, left = [], threading.Event(), threading.Event()

    def pieces():
        reading.set()
        assert left.wait(30)
        yield Piece(SAMPLES)

    def interrupt(*_, **__):
        assert reading.wait(30)
        raise KeyboardInterrupt

    monkeypatch.setattr(playback.ThreadPoolExecutor, "shutdown", interrupt)
    receiver = make_receiver(LINK)
    with pytest.raises(KeyboardInterrupt):
        decode_recording(made_of(pieces()), receiver, packets.append, interrupt)
    (search,) = [thread for thread in threading.enumerate() if thread.name == "mimoblind-search_0"]
    left.set()
    search.join(30)
    assert receiver.counts.detections and not packets

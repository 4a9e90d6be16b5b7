"""Stage blocks with GNU Radio's Constellation Objects, whose points differ from ours in power, rotation and order."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, digital, filter
from gnuradio.mimoblind import channel, cooperative, correlative, duplex, matrix, multicell
from gnuradio.mimoblind.runtime.flowgraph import Flowgraph

from flowgraphs import run_chain, sources, tag
from mimoblind import InputError, make_link
from mimoblind.phy.pulses import pulse_taps, shape
from support import noise


def custom(points):
    return digital.constellation_calcdist(list(map(complex, points)), [], 1, 1, digital.constellation.NO_NORMALIZATION)


LEVELS = np.arange(-7, 8, 2) / 6
OBJECTS = {
    "bpsk": digital.constellation_bpsk(),
    "qpsk": digital.constellation_qpsk(),
    "dqpsk": digital.constellation_dqpsk(),
    "8psk": digital.constellation_8psk(),
    "16qam": digital.constellation_16qam(),
    "axes": custom([0.5, 0.5j, -0.5, -0.5j]),
    "4pam": custom([-1.5, -0.5, 0.5, 1.5]),
    "64qam": custom((LEVELS[:, None] + 1j * LEVELS).ravel()),
}


def drawn(name, *size):
    """Return an object as GRC passes it, and random symbols of it."""
    return OBJECTS[name].base(), np.random.default_rng(1).choice(OBJECTS[name].points(), size)


def lengths(length, count=1):
    return [tag(n * length, "packet_len", pmt.from_long(length)) for n in range(count)]


def assert_decided(found, sent, name, turns=(1,)):
    """The object's own slicer gives what was sent, at its own power, after one of `turns`."""
    points = np.array(OBJECTS[name].points())
    decided = points[[OBJECTS[name].decision_maker_v([complex(value)]) for value in found]]
    assert any(np.allclose(decided * turn, sent, atol=1e-3) for turn in turns)
    assert np.std(found - decided) < 0.1 * np.std(sent) + 0.02


def sensors_to_decoder(link, first, decoder):
    graph, air, estimator = Flowgraph(), channel(link, snr=40, fading="none"), cooperative.gsic_estimator(link)
    for k in range(2):
        shaper = filter.interp_fir_filter_ccf(4, (pulse_taps(4, 0.35) / 2).tolist())
        stages = cooperative.space_time_encoder(link, k), cooperative.training_inserter(link, k), shaper
        graph.connect(first, *stages, (air, k))
    graph.join([air], estimator)
    graph.join([estimator], decoder)
    graph.connect(decoder, sink := blocks.vector_sink_c())
    graph.msg_connect(decoder, "packets", store := blocks.message_debug(), "store")
    graph.run_to_end(timeout=120)
    return np.array(sink.data()), [store.get_message(n) for n in range(store.num_messages())]


@pytest.mark.parametrize("name", OBJECTS)
def test_the_space_time_decoder_returns_bare_symbols(name):
    link, (given, sent) = make_link("cooperative", receive_antennas=4), drawn(name, 1, 400)
    decoder = cooperative.space_time_decoder(link, 400, constellation=given)
    assert_decided(sensors_to_decoder(link, sources(sent, lengths(400))[0], decoder)[0], sent[0], name)


@pytest.mark.parametrize("name", ["qpsk", "8psk", "16qam"])
def test_the_framer_sends_an_objects_points_and_the_decoder_reads_them(name):
    link, given = make_link("cooperative"), OBJECTS[name].base()
    framer = cooperative.framer(link, [b"hello"], constellation=given)
    symbols, pdus = sensors_to_decoder(link, framer, cooperative.space_time_decoder(link, constellation=given))
    assert [bytes(pmt.u8vector_elements(pmt.cdr(pdu))) for pdu in pdus] == [b"hello"]
    assert np.abs(symbols[:, None] - np.array(given.points())).min(axis=1).max() < 0.15


@pytest.mark.parametrize(("name", "method"), [*((name, "refined") for name in OBJECTS), ("8psk", "pilot_ilsp")])
def test_the_multicell_stages_return_the_symbols(name, method):
    link = make_link("multicell", transmitters=2, receive_antennas=16, method=method)
    random, (given, sent) = np.random.default_rng(2), drawn(name, 2, 1500)
    inserters = [multicell.training_inserter(link, k, constellation=given) for k in range(2)]
    bursts = np.vstack([run_chain(sources([sent[k]], lengths(1500)), inserters[k])[0] for k in range(2)])
    heard = noise(random, 16, 2) @ bursts + 0.03 * noise(random, 16, bursts.shape[1])
    stages = multicell.estimator(link, 1500, constellation=given), multicell.linear_detector(link)
    for found, own in zip(run_chain(sources(heard), *stages)[0], sent, strict=True):
        assert_decided(found, own, name)


@pytest.mark.parametrize("name", OBJECTS)
def test_the_matrix_demodulator_locks_to_the_objects_points(name):
    link, random, (given, sent) = make_link("matrix"), np.random.default_rng(3), drawn(name, 1, 1000)
    heard = noise(random, 2, 2) @ run_chain(sources(sent), matrix.precoder(link, 0, 1000))[0]
    block = matrix.demodulator(link, 1000, search=False, recover_carrier=True, constellation=given)
    found = run_chain(sources(heard * np.exp(0.01j * np.arange(1000))), block)[0][0]
    assert_decided(found, sent[0], name, np.exp(0.25j * np.pi * np.arange(8)))


@pytest.mark.parametrize("name", ["bpsk", "qpsk", "axes"])
def test_the_correlative_stages_return_the_objects_points(name):
    link, (given, sent) = make_link("correlative"), drawn(name, 2, 1000)
    coloured = np.vstack([run_chain(sources([sent[k]]), correlative.correlative_filter(link, k))[0] for k in range(2)])
    stages = (make(link, constellation=given) for make in (correlative.channel_estimator, correlative.source_separator))
    found = run_chain(sources(shape(coloured, 4, 0.35)[:, :4000] / 4), channel(link, snr=35, max_delay=0), *stages)[0]
    for own, decided in zip(sent, found, strict=True):
        trials = [turn * decided[100 + delay : 900 + delay] for delay in range(-12, 13) for turn in (1, 1j, -1, -1j)]
        assert any(np.allclose(trial, own[100:900], atol=1e-3) for trial in trials)


@pytest.mark.parametrize("name", OBJECTS)
@pytest.mark.parametrize("preset", ["real", "paired"])
def test_the_duplex_precoders_keep_the_power_and_return_the_points(name, preset):
    given, sent = drawn(name, 1, 2000)
    precoded = run_chain(sources(sent), duplex.precoder(preset, given))[0]
    assert np.mean(np.abs(precoded) ** 2) == pytest.approx(np.mean(np.abs(sent) ** 2), rel=0.1)
    assert np.allclose(run_chain(sources(precoded), duplex.inverse_precoder(preset, given))[0], sent, atol=1e-5)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (
            lambda: correlative.channel_estimator(make_link("correlative"), constellation=OBJECTS["8psk"]),
            "BPSK or QPSK",
        ),
        (lambda: cooperative.framer(make_link("cooperative"), constellation=custom(np.arange(1, 33))), "bare symbols"),
        (lambda: matrix.demodulator(make_link("matrix"), constellation=[1, 2, 3j]), "blindly"),
        (lambda: multicell.estimator(make_link("multicell"), constellation=digital.psk_constellation(16)), "blindly"),
        (
            lambda: duplex.subspace_estimator(make_link("duplex", method="subspace"), True, OBJECTS["8psk"]),
            "carry qpsk",
        ),
        (lambda: duplex.precoder("real", [1, 1]), "coincide"),
        (lambda: duplex.precoder("real", object()), "Constellation Object"),
    ],
)
def test_a_constellation_that_cannot_work_is_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()

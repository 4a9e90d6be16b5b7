import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

from mimoblind import InputError
from mimoblind.duplex import Canceller, CancellerStream
from mimoblind.recordings import RecordingWriter, open_recording
from mimoblind.studies.duplex_transmitter import band_limited, leakage
from support import json_lines, mimoblind, noise, real_data

TRAINING, WHOLE = 18_000, 20_480


def capture(bandwidth=0.5, **hardware):
    """A stretch cut from a longer transmission, as a real capture is."""
    sent = band_limited(1 << 15, bandwidth)
    return sent[:WHOLE], leakage(sent, **hardware)[:WHOLE]


def decibels(received, residual):
    return 10 * np.log10(np.var(received) / np.mean(np.abs(residual) ** 2))


def held_out(canceller, sent, received):
    predicted = canceller.fit(sent[:TRAINING], received[:TRAINING]).predict(sent)[0]
    return decibels(received, (received - predicted)[TRAINING:])


def published_polynomial(sent, received):
    """Every odd monomial to order 7, with 13 taps that are told where the response lies."""
    terms = [sent**q * sent.conj() ** (order - q) for order in (1, 3, 5, 7) for q in range(order + 1)]
    matrix = np.array([np.roll(term, lag) for term in terms for lag in range(6, 19)] + [np.ones(len(sent))]).T
    train = matrix[40:TRAINING]
    weights = np.linalg.solve(train.conj().T @ train, train.conj().T @ received[40:TRAINING])
    return decibels(received, (received - matrix @ weights)[TRAINING:])


def test_each_model_beats_the_last_on_a_transmitter_that_none_matches():
    sent, received = capture()
    linear, wide, full = (held_out(Canceller(m), sent, received) for m in ("linear", "widely_linear", "nonlinear"))
    assert linear + 0.8 < wide < 30
    assert full > 45.5 and full > published_polynomial(sent, received) + 3


@pytest.mark.parametrize(("bandwidth", "delay"), [(0.25, 6.5), (0.8, 0.4), (0.5, -30.2), (0.5, 3000.7)])
def test_the_delay_is_found(bandwidth, delay):
    canceller, (sent, received) = Canceller(), capture(bandwidth, delay=delay)
    predicted = canceller.fit(sent[:TRAINING], received[:TRAINING]).predict(sent)[0]
    assert abs(canceller.delay - delay) < 2
    assert decibels(received, (received - predicted)[TRAINING:-40]) > 44


@pytest.mark.parametrize(("ours", "theirs"), [(1e-9, 3e4), (32767, 1e-12), (1e150, 1e-150)])
def test_the_scale_does_not_matter(ours, theirs):
    sent, received = (samples[:4000] for samples in capture())
    expected = Canceller().fit(sent, received).predict(sent)
    assert Canceller().fit(sent * ours, received * theirs).predict(sent * ours) / theirs == pytest.approx(
        expected, abs=1e-4
    )


def test_two_antennas_each_way_are_cancelled_to_the_noise():
    random = np.random.default_rng(1)
    sent = noise(random, 2, 8000)
    radiated = sent + 0.03 * sent.conj() + 0.02j * sent * np.abs(sent) ** 2
    echo = scipy.signal.fftconvolve(radiated[None], 100 * noise(random, 2, 2, 4), axes=2).sum(axis=1)[:, :8000] + 5
    canceller = Canceller().fit(sent[:, :6000], (echo + noise(random, 2, 8000))[:, :6000])
    assert np.mean(np.abs(canceller.predict(sent) - echo)[:, 6000:] ** 2) < 0.1


@pytest.mark.parametrize("name", ["enocean.cf32", "homematic.cs16"])
def test_real_recordings_serve_as_the_waveform(name):
    sent = open_recording(real_data(f"ism-bursts/{name}")).read()[0, :40_000].astype(complex)
    sent /= np.abs(sent).max()
    echo = scipy.signal.lfilter([0] * 9 + [1, 0.3j], 1, sent * (1 - 0.1 * np.abs(sent) ** 2))
    received = echo + 1e-3 * np.std(echo) * noise(np.random.default_rng(0), len(echo))
    assert decibels(received, received - Canceller().fit(sent, received).predict(sent)) > 58


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda x: Canceller("cubic"), "model"),
        (lambda x: Canceller(taps=0), "taps"),
        (lambda x: Canceller().predict(x), "not been trained"),
        (lambda x: Canceller().fit(x[:100], x[:100]), "too few"),
        (lambda x: Canceller().fit(0 * x, x), "all zeros"),
        (lambda x: Canceller().fit(x[:, None], x[:, None]), "antennas, time"),
        (lambda x: Canceller().fit(x, x * np.nan), "NaN"),
        (lambda x: Canceller().fit(x, x).predict([x, x]), "trained on 1"),
        (lambda x: Canceller(nonlinear_taps=500).fit(x, x), "over the limit"),
        (lambda x: CancellerStream(training=10), "training"),
        (lambda x: CancellerStream().process(x, x[1:]), "shape"),
    ],
)
def test_mistakes_are_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call(noise(np.random.default_rng(0), 1000))


def streamed(sent, received, cuts=(), **keys):
    blocks = []
    stream = CancellerStream(Canceller("widely_linear"), training=2000, on_block=blocks.append, **keys)
    pieces = [stream.process(*piece) for piece in np.hsplit(np.array([sent, received]), sorted(cuts))]
    return np.hstack([*pieces, stream.flush()])[0], blocks


def moving_echo():
    """Silence, then an echo whose paths jump at sample 12,000."""
    random = np.random.default_rng(0)
    sent = noise(random, WHOLE) * (np.arange(WHOLE) > 3000)
    echo = np.where(np.arange(WHOLE) < 12_000, np.roll(sent, 5), 0.5j * np.roll(sent, 90))
    return sent, echo * (np.arange(WHOLE) > 100) + 0.01 * noise(random, WHOLE)


@settings(max_examples=6)
@given(st.lists(st.integers(0, WHOLE), max_size=4))
def test_a_stream_does_not_depend_on_how_it_is_cut(cuts):
    assert streamed(*moving_echo(), cuts)[0] == pytest.approx(streamed(*moving_echo())[0], abs=1e-9)


def test_a_stream_refits_when_the_paths_change_and_when_it_is_due():
    sent, received = moving_echo()
    received[7000] = np.nan
    residual, blocks = streamed(sent, received)
    assert np.var(residual[12_000:]) == pytest.approx(1e-4, rel=0.1) and blocks[-1].delay == 90
    assert [block.sample for block in streamed(*moving_echo(), interval=6000)[1] if block.trained] == [
        2000,
        8000,
        12_000,
        18_000,
    ]
    assert streamed(sent, received, interval=0)[1][-1].cancellation_db < 0


def test_the_command_reports_the_decibels_and_writes_the_residual(tmp_path):
    sent, received = capture()
    (sent * 3000).astype(np.complex64).view(np.float32).round().astype("<i2").tofile(tmp_path / "sent.cs16")
    with RecordingWriter(tmp_path / "heard", 2e6) as writer:
        writer.write(received[None] / 10)
    command = ["cancel", "sent.cs16", "heard.sigmf-meta", "-o", "left"]
    full, wide, linear = json_lines(mimoblind(*command, "--compare", "--json", cwd=tmp_path))
    residual = open_recording(tmp_path / "left.sigmf-meta").read()[0]
    assert len(residual) == WHOLE and full["delay_samples"] == 12
    assert full["untrained_db"] == pytest.approx(decibels(received / 10, residual[TRAINING:-20]), abs=0.4)
    assert full["untrained_db"] > 45 > wide["untrained_db"] > linear["untrained_db"]
    assert "exists" in mimoblind(*command, status=2, cwd=tmp_path).stderr
    assert "too few" in mimoblind(*command[:3], "--stop", 1e-4, "--sample-rate", 2e6, status=2, cwd=tmp_path).stderr

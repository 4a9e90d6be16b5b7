"""Antennas that come from separate sources, each with its own time tags."""

import numpy as np
import pmt
import pytest
from gnuradio.mimoblind import cooperative, receiver, sigmf_source
from gnuradio.mimoblind.metadata.time_tags import read_time, time_value
from gnuradio.mimoblind.runtime.alignment import TimeAligner
from gnuradio.mimoblind.runtime.base import Block

from flowgraphs import run_chain, sources, tag
from mimoblind import InputError, make_link
from mimoblind.recordings import RecordingWriter
from mimoblind.studies.trials import Traffic

LINK = make_link("cooperative")
GPS = 1_700_000_000


class Aligned(Block):
    def __init__(self, inputs):
        super().__init__("aligned", inputs, inputs, joiner=TimeAligner(1e6, self.warn_once))

    def process(self, samples, tags):
        self.emit(samples.copy(), tags)


def radio(row, lost=(), epoch=GPS, more_tags=()):
    """Return a source of `row` without the ranges in `lost`, tagged as by a USRP."""
    kept = np.delete(np.arange(len(row)), [n for start, stop in lost for n in range(start, stop)])
    starts = np.flatnonzero(np.diff(kept, prepend=-2) > 1)
    times = [tag(int(n), "rx_time", time_value(kept[n] / 1e6, epoch)) for n in starts]
    return sources([row[kept]], [*times, *more_tags])[0]


@pytest.mark.parametrize(
    "losses",
    [
        ([], [(0, 2000)], []),
        ([(0, 1)], [], [(0, 700)]),
        ([(100, 200)], [(150, 300)], [(300, 301), (9000, 20_000)]),
        ([(500, 600)], [(500, 600)], [(500, 600)]),
        ([], [(1000, 390_000)], []),  # more than the buffers hold
    ],
)
def test_just_the_instants_that_every_input_has_come_out_with_their_time(losses):
    ramp, frequency = np.arange(400_000), [tag(0, "rx_freq", pmt.from_double(915e6))]
    output, tags, _ = run_chain([radio(ramp, lost, more_tags=frequency) for lost in losses], Aligned(3))
    common = np.delete(ramp, [n for lost in losses for start, stop in lost for n in range(start, stop)])
    assert np.array_equal(output, [common] * 3)
    times = {found.offset: read_time(found.value) for found in tags if str(found.key) == "rx_time"}
    starts = np.flatnonzero(np.diff(common, prepend=-2) > 1)
    assert times == {n: (GPS, pytest.approx(common[n] / 1e6, abs=1e-9)) for n in starts}
    assert [found.offset for found in tags if str(found.key) == "rx_freq"] == [0]


def test_clocks_that_were_never_set_together_are_reported_and_later_losses_still_count(capfd):
    ramp = np.arange(5000)
    output = run_chain([radio(ramp), radio(ramp, [(3000, 3100)], epoch=12)], Aligned(2))[0]
    assert np.array_equal(output, [np.delete(ramp, np.s_[3000:3100])] * 2)
    assert "one time source" in capfd.readouterr().err


def test_an_input_with_no_time_keeps_in_step(capfd):
    ramp = np.arange(5000)
    output = run_chain([*sources([ramp]), radio(ramp), radio(ramp, [(0, 100)])], Aligned(3))[0]
    assert np.array_equal(output, [ramp[100:]] * 3) and "input 0 has no rx_time" in capfd.readouterr().err


def test_the_receiver_loses_no_snr_where_one_antenna_starts_late_and_the_other_overflows(capfd):
    samples, results = Traffic(LINK, 10, snr=20).samples(), []
    for losses in (([], []), ([(30_000, 30_900)], [(0, 500)])):
        packets = []
        run_chain(list(map(radio, samples, losses)), receiver(LINK, on_packet=packets.append))
        results.append({packet.sequence: packet.links[0].snr_db for packet in packets if packet.crc_ok})
    clean, aligned = results
    whole = [n for n in range(10) if n != 4]  # the overflow cuts a third off that burst, which may still decode
    assert [aligned[n] for n in whole] == pytest.approx([clean[n] for n in whole], abs=0.2)
    assert "input 1 started late or lost samples" in capfd.readouterr().err


@pytest.mark.parametrize("block", [receiver, cooperative.gsic_estimator])
@pytest.mark.parametrize(("rate", "warned"), [(2e6, True), (999_999.99, False)])
def test_a_rate_tag_on_any_input_that_is_not_the_links_gets_a_warning(block, rate, warned, capfd):
    quiet = np.zeros(1000)
    run_chain([radio(quiet), radio(quiet, more_tags=[tag(0, "rx_rate", pmt.from_double(rate))])], block(LINK))
    assert capfd.readouterr().err.count("rx_rate tag says 2000000") == warned


@pytest.mark.parametrize(
    ("recorded", "words"),
    [
        (make_link("matrix"), "scheme = 'matrix'"),
        (LINK.replace(modulation="8psk"), "modulation = '8psk'"),
        (LINK.replace(method="gsic", max_frequency_offset=1), None),
        (None, None),
    ],
)
def test_a_recording_of_another_link_says_so(recorded, words, tmp_path, capfd):
    with RecordingWriter(tmp_path / "capture", 1e6, 2, link=recorded) as writer:
        writer.write(np.zeros((2, 1000)))
    run_chain([sigmf_source(tmp_path / "capture.sigmf-meta")], receiver(LINK))
    said = capfd.readouterr().err
    assert words in said if words else not said


def test_a_source_simulates_only_a_recording_that_is_missing_and_only_if_asked(tmp_path, capfd):
    path, sink = tmp_path / "capture.sigmf-meta", receiver(LINK)
    with pytest.raises(InputError):
        sigmf_source(path)
    run_chain([sigmf_source(path, simulate=LINK)], sink)
    assert sink.good == 20 and "a simulated capture" in capfd.readouterr().err and not list(tmp_path.iterdir())
    with RecordingWriter(path, 1e6, 2) as writer:
        writer.write(np.ones((2, 10)))
    assert run_chain([sigmf_source(path, simulate=LINK)])[0].shape == (2, 10)

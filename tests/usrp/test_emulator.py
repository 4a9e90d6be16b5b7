"""The emulator itself, under gr-uhd's stock blocks alone: it must follow theory, and punish what a B210 punishes."""

import numpy as np
import pytest

_TONE = """
from gnuradio import analog, gr, uhd
graph, sink = gr.top_block(), uhd.usrp_sink("", uhd.stream_args("fc32", channels=[0]))
sink.set_samp_rate(250e3)
sink.set_center_freq(uhd.tune_request(915.02e6, 3e6), 0)
sink.set_gain(36, 0)
graph.connect(analog.sig_source_c(250e3, analog.GR_COS_WAVE, 10e3, 0.5), sink)
graph.start()
print("sending", flush=True)
graph.wait()
"""

_LISTEN = """
import sys, time, numpy as np
from gnuradio import blocks, gr, uhd
channels, frequency = int(sys.argv[1]), float(sys.argv[2])
graph, source = gr.top_block(), uhd.usrp_source("", uhd.stream_args("fc32", channels=list(range(channels))))
source.set_samp_rate(250e3)
source.set_blkd_input_timer_value(1)
source.set_center_freq(uhd.tune_request(frequency, -2e6), 0)
source.set_gain(34, 0)
source.set_time_now(uhd.time_spec(time.time()), 0)
source.set_start_time(source.get_time_now() + 0.5)
sinks = [blocks.vector_sink_c() for _ in range(channels)]
for port, sink in enumerate(sinks):
    graph.connect((source, port), sink)
graph.start()
time.sleep(1.5)
graph.stop()
graph.wait()
np.save("heard", sinks[0].data())
"""


def listen(bench, channels=1, frequency=915e6, **radio):
    return bench.python("-c", _LISTEN, channels, frequency, **radio).ends(), np.load(bench.folder / "heard.npy")


def test_tuning_oscillator_errors_and_gains_reach_the_samples(bench):
    sender = bench.python("-c", _TONE, ppm=20)
    sender.until(lambda: "sending" in sender.output)
    heard = listen(bench, ppm=-10)[1]
    # One oscillator scales a radio's carrier and its sample clock, and so the tone's whole frequency.
    expected = 915.03e6 * (1 + 20e-6) / (1 - 10e-6) - 915e6
    turn = np.angle(np.vdot(heard[:-1], heard[1:])) / (2 * np.pi)
    fine = np.angle(np.vdot(heard[:-100], heard[100:]) * np.exp(-2j * np.pi * 100 * turn)) / (2 * np.pi * 100)
    assert 250e3 * (turn + fine) == pytest.approx(expected, abs=0.5)
    assert 20 * np.log10(np.median(abs(heard)) / 0.5) == pytest.approx(36 + 34 - 90, abs=0.1)

    elsewhere = listen(bench, frequency=916e6)[1]
    assert 20 * np.log10(np.std(elsewhere)) == pytest.approx(34 - 90, abs=0.3)  # noise alone


@pytest.mark.one_radio
def test_a_time_set_before_the_second_channels_streamer_gives_no_sample(bench):
    node, heard = listen(bench, channels=2)
    assert not heard.size and len(node.events("late command")) == 2

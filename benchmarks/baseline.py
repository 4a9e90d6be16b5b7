"""What a user would build from in-tree C++ blocks for detection alone."""

import time
from pathlib import Path

import numpy as np
from gnuradio import blocks, digital, gr

from mimoblind import cooperative
from mimoblind.cooperative.layout import training
from mimoblind.phy.pulses import PULSE_REACH, shape

_OFFSETS = 11


def correlator_bank_rate(link: cooperative.Link, data_file: Path) -> float:
    """Return the samples per second of one corr_est_cc for each sensor, antenna and offset."""
    sps, antennas = link.samples_per_symbol, link.receive_antennas
    waveforms = shape(training(link), sps, link.rolloff)[:, PULSE_REACH * sps : -PULSE_REACH * sps]
    graph, split = gr.top_block(), blocks.vector_to_streams(gr.sizeof_gr_complex, antennas)
    graph.connect(blocks.file_source(gr.sizeof_gr_complex * antennas, str(data_file)), split)
    for offset in np.linspace(-1, 1, _OFFSETS) * link.max_frequency_offset / link.sample_rate:
        for waveform in waveforms * np.exp(2j * np.pi * offset * np.arange(waveforms.shape[1])):
            for antenna in range(antennas):
                correlator = digital.corr_est_cc(waveform.tolist(), sps, 0, 0.9, digital.THRESHOLD_ABSOLUTE)
                graph.connect((split, antenna), correlator, blocks.null_sink(gr.sizeof_gr_complex))
    began = time.perf_counter()
    graph.run()
    return data_file.stat().st_size / (gr.sizeof_gr_complex * antennas) / (time.perf_counter() - began)

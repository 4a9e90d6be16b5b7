import os
import subprocess
import sys

import numpy as np
import pmt
import pytest
from gnuradio import mimoblind as blocks
from gnuradio.mimoblind.runtime.flowgraph import Flowgraph

from flowgraphs import sources
from mimoblind.diagnosis.losses import Losses
from support import receive

# In a process of its own, since a QApplication outlives its test
_DISPLAY = """
import time
import numpy as np
from PyQt5 import QtWidgets
from gnuradio.mimoblind import link_monitor, make_link
from gnuradio.mimoblind.metadata.messages import packet_pdu, to_pmt
from mimoblind import LinkEstimate, Packet

application, now = QtWidgets.QApplication([]), [0.0]
time.monotonic = lambda: now[0]
for antennas, taps in ((2, 1), (128, 9)):
    monitor = link_monitor(make_link("cooperative", receive_antennas=min(antennas, 8)))
    widget = monitor.widget()
    assert "Waiting" in widget.summary.text()
    channel = np.full((antennas, taps), 1j)
    links = (LinkEstimate(transmitter=1, offset_hz=-812.44, delay_samples=0.5, snr_db=14.2, channel=channel),)
    for sequence, payload in ((0, b"x"), (None, None), (3, b"x")):
        packet = Packet(sample=0, transmitter=None, sequence=sequence, payload=payload, links=links)
        monitor._note(packet_pdu(packet), packet.crc_ok)
    widget.refresh()
    rows = [[widget.table.item(row, column).text() for column in range(1, 5)] for row in range(2)]
    assert rows[0] == ["no", "", "", ""] and rows[1][1:] == ["-812.4", "+0.50", "14.2"], rows
    assert "50.0%" in widget.summary.text() and "2 good, 1 failed, 1 missed" in widget.summary.text()
    assert [widget.table.item(row, 5).text() for row in range(2)] == ["", "50.0%"]
    picture = widget.matrix.grab().toImage()
    assert picture.pixelColor(picture.width() - 6, picture.height() // 3).getRgb()[:3] == (8, 48, 107)
    now[0] += 7
    widget.refresh()
    assert "No packets for 7 s" in widget.summary.text() and "%" not in widget.summary.text()
    assert widget.table.item(1, 5).text() == "" and widget.interference.text() == ""
    for texts, shown in (([], "No interference found"), (["a <tone>"], "a &lt;tone&gt;"), ([], "for 7 s.</b> Before")):
        monitor._note_interference(to_pmt({"interferers": [{"text": text} for text in texts]}))
        now[0] += 7
        widget.refresh()
        assert shown in widget.interference.text(), widget.interference.text()
"""


def test_the_monitor_follows_a_receiver_and_lets_the_flowgraph_end(air):
    samples = air.samples.copy()
    packets = receive(air.link, samples)
    samples[:, packets[1].sample + 2000 : packets[1].sample + 4000] = 0
    samples[:, packets[3].sample - 100 : packets[3].sample + packets[3].length] = 0
    graph, receiver, monitor = Flowgraph(), blocks.receiver(air.link), blocks.link_monitor(air.link)
    graph.join(sources(samples), receiver)
    for port in ("packets", "failed"):
        graph.msg_connect(receiver, port, monitor, port)
    graph.run_to_end(timeout=120)
    status = monitor.status()
    assert (status.good, status.failed + status.unseen) == (4, 2)
    assert [status.estimates[k].offset_hz for k in range(2)] == pytest.approx([1500, -2500], abs=100)
    assert status.estimates[1].channel.shape == packets[-1].links[1].channel.shape
    monitor.reset()
    assert monitor.status().good == 0


def test_odd_messages_are_skipped_and_an_unread_monitor_keeps_few(air, capsys):
    monitor = blocks.link_monitor(air.link)
    monitor._worker.handle_packets(pmt.intern("hello"))
    monitor._worker.handle_interference(pmt.intern("hello"))
    for number in range(500):
        fields = {"transmitter": number, "sequence": "x", "links": [1, {"transmitter": 0, "channel": np.ones(3)}]}
        monitor._worker.handle_packets(pmt.cons(pmt.to_pmt(fields), pmt.make_u8vector(1, 0)))
    assert sum(map(len, monitor._unread.values())) < 10
    assert monitor.status().good == 500 and monitor.error is None and "not a PDU" in capsys.readouterr().err


def test_the_display_shows_the_estimates():
    environment = os.environ | {"QT_QPA_PLATFORM": "offscreen"}
    result = subprocess.run(
        [sys.executable, "-c", _DISPLAY], capture_output=True, text=True, env=environment, timeout=200
    )
    assert result.returncode == 0, result.stderr


def test_a_loss_is_counted_once_across_the_wrap_and_a_restart_is_none():
    losses = Losses()
    losses.add_good(65534)
    losses.add_failed()
    for sequence in (2, 0, 1):
        losses.add_good(sequence)
    assert (losses.good, losses.failed, losses.unseen, losses.lost, sum(losses.recent)) == (4, 1, 2, 3, 3)


@pytest.mark.parametrize("place", range(5))
def test_a_failure_that_overtakes_good_packets_or_lags_is_counted_once(place):
    losses, good = Losses(), [0, 1, 3, 5]  # 2 fails and 4 goes unseen
    for sequence in [*good[:place], None, *good[place:]]:
        if sequence is None:
            losses.add_failed(2000)
        else:
            losses.add_good(sequence, 1000 * sequence)
    assert (losses.good, losses.failed, losses.unseen, sum(losses.recent)) == (4, 1, 1, 2)

import numpy as np
import pytest

from mimoblind import make_link
from mimoblind.recordings import RecordingWriter, open_recording
from support import json_lines, measured_gains, mimoblind, real_data, receive, write_link

LINK = make_link("cooperative", receive_antennas=3)


def load(path):
    return np.hstack([piece.samples for piece in open_recording(path).pieces()])


@pytest.mark.parametrize(("card", "taps"), [("atheros_3x2", 1), ("intel5300_3x2", 3)])
def test_a_file_comes_back_through_measured_channels_and_real_noise(card, taps, tmp_path):
    foreign = load(real_data("ism-bursts/homematic.cs16"))[0]
    # After each foreign burst this noise is up to 12 dB stronger, and settles slowly.
    quiet = np.concatenate([foreign[:17_000], foreign[39_000:70_000], foreign[100_500:]])
    data, link = np.random.default_rng(0).bytes(3000), write_link(tmp_path, LINK)
    (tmp_path / "sent").write_bytes(data)
    np.save(tmp_path / "gains.npy", measured_gains(card, 3, taps)[::10])
    mimoblind("tx", link, "sent", "-o", "tx", cwd=tmp_path)
    mimoblind("channel", link, "tx", "-o", "clean", "--gains", "gains.npy", "--snr", 200, cwd=tmp_path)

    signal = load(tmp_path / "clean.sigmf-meta") * np.std(quiet) * 12  # each sensor 10 dB above the mean noise
    background = np.array([np.resize(np.roll(quiet, 20_000 * m), signal.shape[1]) for m in range(3)])
    with RecordingWriter(tmp_path / "capture", 1e6, 3) as writer:
        for piece in (np.outer([1, 1j, -0.5], foreign), signal + background, np.outer([1j, 1, 1], foreign)):
            writer.write(piece)
    packets = json_lines(mimoblind("rx", link, "capture.sigmf-meta", "--json", "-o", "received", cwd=tmp_path))
    assert (tmp_path / "received").read_bytes() == data
    assert len(packets) == 24


@pytest.mark.parametrize("name", ["enocean.cf32", "homematic.cs16", "esaver.cs8"])
def test_foreign_bursts_yield_no_packet(name):
    assert receive(LINK.replace(receive_antennas=1), load(real_data(f"ism-bursts/{name}"))) == []

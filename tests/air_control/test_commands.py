"""`--control air` in the commands, as separate processes on simulated radios."""

import random
import re

import pytest

from mimoblind import make_link
from mimoblind.network.keys import make_keys
from support import json_lines, mimoblind, write_link

LINK = make_link("cooperative")


def write_files(folder, *sizes):
    paths = [folder / f"file{index}" for index in range(len(sizes))]
    for path, size in zip(paths, sizes, strict=True):
        path.write_bytes(random.Random(size).randbytes(size))
    return paths


def test_files_outlast_lost_bursts_a_killed_helper_and_a_restarted_collector(tmp_path):
    link, files = write_link(tmp_path, LINK.replace(transmitters=3)), write_files(tmp_path, 6000, 5000)
    faults = ["--loss", 0.3, "--fault", "kill:sensor2@120", "--fault", "restart:collector@170"]
    result = mimoblind("testbed", link, "--control", "air", "--data", *files, "-o", tmp_path / "got", "--json", *faults)
    assert [(tmp_path / f"got.tx{k}").read_bytes() for k in range(2)] == [path.read_bytes() for path in files]
    assert sorted(path.name for path in tmp_path.glob("got*")) == ["got.tx0", "got.tx1"]
    packets = [packet for packet in json_lines(result) if packet["crc_ok"]]
    assert any(2 in packet["helpers"] for packet in packets) and any(packet["attempt"] > 1 for packet in packets)
    # The second collector's table counts what was left, so the restart came in mid-file and the files were resumed.
    left = sum(map(int, re.findall(r"^ *[01] +\w+(?: +[-+.\d]+){3} +(\d+) .*verified", result.stderr, re.M)[-2:]))
    assert 0 < left < 11_000 // 117

    assert "got.tx0 exists" in mimoblind("testbed", link, "--control", "air", "-o", tmp_path / "got", status=2).stderr


def test_a_collector_that_lacks_a_file_fails_and_gives_it_no_name(tmp_path):
    link, files = write_link(tmp_path, LINK.replace(sample_rate=250e3)), write_files(tmp_path, 1, 50_000)
    flags = ["--data", *files, "-o", tmp_path / "got", "--fault", "kill:sensor1@30"]
    result = mimoblind("testbed", link, "--control", "air", *flags, status=1)
    assert "sensor 1 has sent" in result.stderr and "of 50000 bytes" in result.stderr
    assert sorted(path.name for path in tmp_path.glob("got*")) == ["got.partial", "got.tx0"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("sensor --index 0 --control air", "needs keys"),
        ("collector --control air", "needs keys"),
        ("sensor --index 0 --tun mimo0", "--tun needs --control air"),
        ("sensor --index 0 --control air --keys keys --collector 127.0.0.1", "--collector has no meaning"),
        ("sensor --index 0 --control air --keys keys --tun a/b", "cannot name an interface"),
        ("collector --control air --keys keys --sync time", "needs the beacon"),
        ("collector --control air --keys keys --quorum 3 -o got", "Give 1 to 2"),
        ("collector --control air --keys keys -o -", "cannot be -"),
        ("testbed --control air --data link.toml link.toml link.toml", "at most as many files"),
    ],
)
def test_mistakes_are_refused_before_any_radio_is_opened(tmp_path, words, cause):
    make_keys(tmp_path / "keys")
    command, *flags = words.split()
    radio = [] if command == "testbed" else ["--usrp", f"sim={tmp_path}/none,node=x", "--state", tmp_path]
    radio = radio if "air" in flags else radio[:2]
    result = mimoblind(
        command, write_link(tmp_path, LINK), "--frequency", 915e6, *radio, *flags, status=2, cwd=tmp_path
    )
    assert cause in result.stderr

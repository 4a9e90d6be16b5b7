"""Every piece of Python in the manual runs. Those of the tutorial and the plug-ins are in tests/plugins."""

import re
import threading

import numpy as np
import pytest
import zmq

from mimoblind import make_link
from mimoblind.network.messages import encode
from support import ROOT, write_link

PAGES = {
    path.stem: snippets
    for path in sorted([ROOT / "README.md", *ROOT.glob("docs/**/*.md")])
    if (snippets := re.findall(r"^```python\n(.*?)^```", path.read_text(), re.S | re.M))
}
# What would take minutes, or never end
SHORTER = {'range(-4, 13, 2)}, "antennas",': '[12]}, "antennas", packets=4, workers=1,', "while True:": "if True:"}


def readers_own(page, folder):
    """Return the arrays that a page leaves to its reader, and write the files."""
    random = np.random.default_rng(0)
    sent = random.choice([-1, 1], (2, 20_000)) + 1j * random.choice([-1, 1], (2, 20_000))
    received = random.normal(size=(4, 2)) @ sent + 0.01 * random.normal(size=(4, 20_000))
    write_link(folder, make_link("cooperative", sample_rate=1e5, max_frequency_offset=1e3))
    if page == "recordings":
        for antenna in range(2):
            random.integers(-99, 99, 6_200_000, dtype=np.int16).tofile(folder / f"rx{antenna}.cs16")
    return {
        "cooperative": {"received": received[:, :300], "waveforms": sent[:, 10:200]},
        "duplex": {"sent": sent[:1], "received": 0.5 * sent[:1] + 0.01 * received[:1]},
        "multicell": {"received": received[:, 4:200], "received_training": received[:, :4], "training": sent[:, :4]},
    }.get(page, {})


@pytest.fixture
def feed():
    """The address of a feed that repeats one packet."""
    done, address = threading.Event(), "tcp://127.0.0.1"

    def publish():
        while not done.wait(0.05):
            socket.send(encode("packet", crc_ok=True, payload="6869", links=[]))

    with zmq.Context() as context, context.socket(zmq.PUB) as socket:
        address += f":{socket.bind_to_random_port(address)}"
        (thread := threading.Thread(target=publish)).start()
        yield address
        done.set()
        thread.join()


@pytest.mark.parametrize("page", PAGES)
def test_a_pages_python_runs_and_prints_what_its_comments_say(page, tmp_path, monkeypatch, capsys, feed):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__", **readers_own(page, tmp_path)}
    for snippet in PAGES[page]:
        for written, run in (SHORTER | {"tcp://127.0.0.1:5651": feed}).items():
            snippet = snippet.replace(written, run)
        exec(snippet, names)
        printed = capsys.readouterr().out
        assert printed or "print(" not in snippet
        for promised in re.findall(r"^print\(.*\)  # (?!in )(.*)", snippet, re.M):
            assert promised in printed

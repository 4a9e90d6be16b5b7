import json
import os
import subprocess

import numpy as np
import pytest

from mimoblind import make_link
from support import json_lines, mimoblind, write_link

DATA = bytes(range(256)) + b"tail"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("link")
    write_link(folder, make_link("cooperative"))
    (folder / "data").write_bytes(DATA)
    (folder / "empty").touch()
    (folder / "misspelt.toml").write_text('scheme = "cooperative"\nmodulaton = "qpsk"')
    mimoblind("tx", "link.toml", "data", "-o", "tx", "--gap", 500, cwd=folder)
    mimoblind("channel", "link.toml", "tx", "-o", "air", "--offsets", 800, "-2e3", "--seed", 3, cwd=folder)
    return folder


def test_the_demo_shows_the_text_as_text():
    output = mimoblind("demo", "--text", "[bold]hi[/bold] \x1b[2J").stdout
    assert "[bold]hi[/bold] \\x1b[2J" in output and "true offset" in output


def test_tx_annotates_each_burst_and_stays_within_full_scale(folder):
    for name in ("tx0", "tx1"):
        metadata = json.loads((folder / "tx" / f"{name}.sigmf-meta").read_text())
        samples = np.fromfile(folder / "tx" / f"{name}.sigmf-data", np.complex64)
        assert len(metadata["annotations"]) == 3 and 0 < np.abs(samples).max() <= 1
        for burst in metadata["annotations"]:
            samples[burst["core:sample_start"] :][: burst["core:sample_count"]] = 0
        assert not samples.any()


def test_rx_returns_the_file_and_the_offsets(folder, tmp_path):
    packets = json_lines(mimoblind("rx", "link.toml", "air.sigmf-meta", "--json", "-o", tmp_path / "out", cwd=folder))
    assert (tmp_path / "out").read_bytes() == DATA == bytes.fromhex("".join(packet["payload"] for packet in packets))
    assert [(p["transmitter"], p["sequence"], p["crc_ok"]) for p in packets] == [(None, n, True) for n in range(3)]
    assert [link["offset_hz"] for link in packets[0]["links"]] == pytest.approx([800, -2000], abs=50)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("tx misspelt.toml data -o new", "Did you mean 'modulation'"),
        ("tx link.toml data data -o new", "takes 1 FILE"),
        ("tx link.toml empty -o new", "is empty"),
        ("tx link.toml data -o tx", "--force"),
        ("tx link.toml data -o new --gap -1", "gap = -1"),
        ("channel link.toml nowhere -o new", "is missing"),
        ("channel link.toml tx -o tx/tx0 --force", "both an input and the output"),
        ("channel link.toml tx -o new --offsets 1 2 3", "one for each of the 2"),
        ("rx link.toml tx/tx0.sigmf-meta", "receive_antennas"),
        ("rx link.toml air.sigmf-meta -o data", "exists"),
        ("rx air.sigmf-data link.toml", "air.sigmf-data"),
        ("recieve", "unknown command"),
    ],
)
def test_a_mistake_gets_a_message_and_changes_nothing(arguments, message, folder):
    before = {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}
    assert message in mimoblind(*arguments.split(), status=2, cwd=folder).stderr
    assert before == {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


def test_register_makes_grc_see_the_blocks_and_keeps_the_users_settings(tmp_path):
    environment = {"HOME": str(tmp_path), "PATH": os.environ["PATH"], "GR_PREFS_PATH": str(tmp_path)}
    settings = f"# mine\n[grc]\nlocal_blocks_path = {tmp_path}\n"
    (tmp_path / "config.conf").write_text(settings)
    assert "mimoblind register" in mimoblind("doctor", env=environment).stdout
    mimoblind("register", env=environment)
    assert "mimoblind register" not in mimoblind("doctor", env=environment).stdout
    subprocess.run(["/usr/bin/python3", "-c", "from gnuradio.mimoblind import channel"], env=environment, check=True)
    mimoblind("register", "--remove", env=environment)
    assert (tmp_path / "config.conf").read_text() == settings and not list(tmp_path.rglob("*.pth"))


def test_doctor_names_a_numpy_that_breaks_gnu_radio(tmp_path):
    (tmp_path / "gnuradio").mkdir()
    (tmp_path / "gnuradio" / "__init__.py").write_text("raise ImportError('initialization failed')")
    assert "pip uninstall numpy" in mimoblind("doctor", status=1, env=os.environ | {"PYTHONPATH": str(tmp_path)}).stdout

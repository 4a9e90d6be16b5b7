import argparse
import importlib
import json
from types import SimpleNamespace

import numpy as np
import pytest

from mimoblind import make_link
from mimoblind.studies.trials import Traffic
from support import write_link


@pytest.fixture(scope="session")
def air(tmp_path_factory):
    """Six cooperative packets on two antennas, at half of full scale."""
    link = make_link("cooperative")
    traffic = Traffic(link, 6, gap=7000, snr=20, offsets=(1500, -2500), seed=3)
    samples = traffic.samples()
    return SimpleNamespace(
        link=link,
        link_file=write_link(tmp_path_factory.mktemp("link"), link),
        samples=samples * np.float32(0.5 / np.abs(samples).max()),
        payloads=[traffic.payload(None, slot).hex() for slot in range(6)],
    )


@pytest.fixture
def command(capsys):
    """Run a subcommand in this process, which saves its start-up. A user's mistake arrives as InputError."""

    def run(name, *words):
        module, parser = importlib.import_module(f"mimoblind_cli.commands.{name}"), argparse.ArgumentParser()
        module.add_arguments(parser)
        capsys.readouterr()
        module.run(parser.parse_intermixed_args(list(map(str, words))))
        return capsys.readouterr()

    return run


@pytest.fixture
def rx(air, command):
    def run(*words, link_file=air.link_file):
        out, err = command("rx", link_file, *words, "--json")
        packets = [json.loads(line) for line in out.splitlines()]
        good = [packet for packet in packets if packet["crc_ok"]]
        return SimpleNamespace(packets=packets, good=good, payloads=[p["payload"] for p in good], said=err)

    return run

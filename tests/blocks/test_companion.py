"""The blocks in GRC's editor, and the programs that it writes."""

import json
import os
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from flowgraphs import grc_environment
from mimoblind import InputError, make_link
from support import ROOT

DEFINITIONS = [yaml.safe_load(path.read_text()) for path in sorted(ROOT.glob("grc/*.block.yml"))]
DROPPED = "mimoblind_cooperative_link_0"


def flowgraph(blocks, connections=(), mode="no_gui", **more):
    listed = [
        {"name": name, "id": kind, "parameters": parameters, "states": {"state": "enabled", "coordinate": [0, 0]}}
        for name, kind, parameters in blocks
    ]
    options = {"parameters": {"id": "made", "generate_options": mode}, "states": {"state": "enabled"}}
    return {"options": options, "blocks": listed, "connections": connections, "metadata": {"file_format": 1}, **more}


def simulation(link=("link", "mimoblind_cooperative_link", {}), extra=(), edits=(), generate=None, **parameters):
    kinds = {"s0": "cooperative_sensor", "s1": "cooperative_sensor", "air": "channel", "rx": "cooperative_collector"}
    parameters = {"s1": {"index": "1"}} | parameters
    blocks = [link, *extra, *((name, f"mimoblind_{kind}", parameters.get(name, {})) for name, kind in kinds.items())]
    wires = [[f"s{k}", "0", "air", f"{k}"] for k in range(2)] + [["air", f"{k}", "rx", f"{k}"] for k in range(2)]
    return flowgraph(blocks, wires, "qt_gui", edits=edits, generate=generate)


def link_with(**keys):
    return ("link", "mimoblind_cooperative_link", keys)


def editor(*flowgraphs, grc="as it is"):
    command = [sys.executable, Path(__file__).with_name("grc_editor.py"), grc]
    options = {"capture_output": True, "text": True, "timeout": 300, "env": grc_environment()}
    result = subprocess.run(command, input=json.dumps(flowgraphs), **options)
    assert result.returncode == 0, result.stderr
    return [found | {"console": result.stderr} for found in json.loads(result.stdout.splitlines()[-1])]


def run_python(folder, *arguments, **environment):
    environment = os.environ | {"QT_QPA_PLATFORM": "offscreen", "XDG_CONFIG_HOME": str(folder)} | environment
    command = [sys.executable, *arguments]
    return subprocess.run(command, capture_output=True, text=True, env=environment, cwd=folder, timeout=300)


def test_one_bad_value_gives_one_reason_and_cuts_no_wire():
    cases = {
        "max_frequency_offset = 900000 is too large": simulation(link_with(max_frequency_offset="9e5")),
        "transmitters = 9 is not allowed": simulation(link_with(transmitters="9")),
        "receive_antennas = 0 is not allowed": simulation(edits=[["link", "receive_antennas", "0"]]),
        "method = 'best' is not allowed": simulation(link_with(method="best")),
        "absent.toml": simulation(("link", "mimoblind_link_file", {"path": "absent.toml"})),
        "transmitter 2 does not exist": simulation(s1={"index": "2"}),
        "gap = -1 is not allowed": simulation(s0={"gap": "-1"}),
        "offsets has 3 values": simulation(air={"offsets": "[1, 2, 3]"}),
        "needs a cooperative link": simulation(extra=[("other", "mimoblind_multicell_link", {})], rx={"link": "other"}),
    }
    for words, found in zip(cases, editor(*cases.values()), strict=True):
        assert len(found["errors"]) == 1 and words in found["errors"][0] and found["wires"] == 4, (words, found)


@pytest.mark.parametrize("grc", ["unrecognisable", "altered"])
def test_a_grc_with_other_insides_still_takes_good_flowgraphs_and_refuses_bad_ones(grc, tmp_path):
    bad = simulation(s0={"gap": "-1"}), simulation(link_with(transmitters="9"))
    good, bad_gap, bad_link = editor(simulation(generate=str(tmp_path)), *bad, grc=grc)
    assert not good["errors"] and "mimoblind.receiver(link" in (tmp_path / "made.py").read_text()
    assert bad_gap["errors"] and "gap = -1 is not allowed" in bad_gap["console"]
    assert bad_link["errors"] and "transmitters = 9 is not allowed" in bad_link["console"] + str(bad_link["errors"])


def test_every_block_is_valid_as_dropped_beside_a_dropped_link():
    graphs = {}
    for block in DEFINITIONS:
        scheme = block["id"].split("_")[1]
        scheme = scheme if f"mimoblind_{scheme}_link" in [each["id"] for each in DEFINITIONS] else "cooperative"
        if "value" not in block and "Radio" not in block["category"]:
            keys = {"method": "subspace"} if "subspace" in block["id"] else {}
            link = (f"mimoblind_{scheme}_link_0", f"mimoblind_{scheme}_link", keys)
            graphs[block["id"]] = flowgraph([link, ("dropped", block["id"], {})], mode="qt_gui")
    found = dict(zip(graphs, editor(*graphs.values()), strict=True))
    for name, each in found.items():
        assert set(each["errors"]) <= {"Port is not connected."}, (name, each)
    for name in ("canceller", "subspace_estimator", "receiver_own_first"):
        assert found[f"mimoblind_duplex_{name}"]["ports"]["dropped"] == ["own", "rx"]
    assert found["mimoblind_duplex_receiver"]["ports"]["dropped"] == ["rx", "own"]


def test_a_link_keeps_an_id_that_is_in_use_or_was_chosen():
    named = {name: {"link": DROPPED} for name in ("s0", "s1", "air", "rx")}
    dropped = (DROPPED, "mimoblind_cooperative_link", {})
    used, beside, chosen = editor(
        simulation(dropped, **named), simulation(extra=[dropped]), simulation(("mine", *dropped[1:]))
    )
    assert not used["errors"] and DROPPED in used["ports"] and not beside["errors"] and DROPPED in beside["ports"]
    assert "mine" in chosen["ports"] and all("'link' is not defined" in error for error in chosen["errors"])


_SLIDE = """
from PyQt5 import Qt
from made import made
application, graph = Qt.QApplication([]), made()
graph.set_reach(2000)
assert graph.rx.link.max_frequency_offset == 2000 and graph.narrow.link.max_delay == 2
graph.set_reach(1e9)
graph.set_method("gsic")
graph.set_size(64)
assert (graph.rx.link.max_frequency_offset, graph.rx.link.method, graph.rx.link.packet_size) == (2000, "gsic", 128)
"""


def test_receiver_settings_follow_a_range_and_others_say_that_they_cannot(tmp_path):
    def slider(name, value):
        return name, "variable_qtgui_range", {"value": value, "start": "0", "stop": "10**9", "rangeType": "int"}

    link = (DROPPED, "mimoblind_cooperative_link", {"max_frequency_offset": "reach", "packet_size": "size"})
    link[2]["method"] = "method"
    narrow = ("narrow", "mimoblind_cooperative_collector", {"link": "link.replace(max_delay=min(reach / 1000, 8))"})
    extra = [slider("reach", "1000"), slider("size", "128"), ("method", "variable", {"value": "'joint'"}), narrow]
    graph = simulation(link, extra, generate=str(tmp_path), s0={"gap": "size"})
    graph["connections"] += [["air", f"{k}", "narrow", f"{k}"] for k in range(2)]
    assert not editor(graph)[0]["errors"]
    result = run_python(tmp_path, "-c", _SLIDE)
    assert result.returncode == 0, result.stderr
    for words in ("unchanged: max_frequency_offset", "packet_size cannot change", "gap cannot change"):
        assert result.stderr.count(words) == 1, result.stderr


def test_a_users_mistake_ends_a_generated_program_without_a_traceback(tmp_path):
    blocks = [("source", "mimoblind_sigmf_source", {"path": "absent.sigmf-meta", "channels": "1"})]
    blocks.append(("sink", "blocks_null_sink", {}))
    assert not editor(flowgraph(blocks, [["source", "0", "sink", "0"]], generate=str(tmp_path)))[0]["errors"]
    result = run_python(tmp_path, "made.py")
    assert result.returncode and "absent.sigmf-meta" in result.stderr and "Traceback" not in result.stderr


def test_only_a_first_run_says_that_it_is_compiling(tmp_path):
    program = "from gnuradio import mimoblind; mimoblind.channel(mimoblind.make_link('cooperative'))"
    said = [run_python(tmp_path, "-c", program, NUMBA_CACHE_DIR=str(tmp_path)).stderr for _ in range(2)]
    assert [text.count("Compiling") for text in said] == [1, 0], said


def test_ports_are_labelled_and_message_ports_keep_one_order():
    order = ["packets", "failed", "symbols", "estimates", "interference"]
    for block in DEFINITIONS:
        for ports in (block.get("inputs", []), block.get("outputs", [])):
            assert all(port.get("label") for port in ports if port["domain"] == "stream"), block["id"]
            named = [port["id"] for port in ports if port.get("id") in order]
            assert named == sorted(named, key=order.index), block["id"]


@pytest.mark.parametrize(
    ("scheme", "key", "words", "last", "beyond"),
    [
        ("cooperative", "max_frequency_offset", "quarter of sample_rate", 250e3, 250e3 + 1),
        ("correlative", "max_frequency_offset", "1/16 of the symbol rate", 250e3 / 16, 250e3 / 16 + 1),
        ("correlative", "lag", "delay_spread + 4", 8, 7),
        ("correlative", "delay_spread", "lag - 4", 6, 6.1),
        ("matrix", "max_frequency_offset", "1/5 of the symbol rate", 50e3, 50e3 + 1),
        ("matrix", "transmit_antennas", "2 to 8", 2, 1),
        ("matrix", "receive_antennas", "2 to 16", 2, 1),
        ("multicell", "max_frequency_offset", "1/20 of the symbol rate", 12.5e3, 12.5e3 + 1),
        ("duplex", "max_frequency_offset", "4 * sample_rate / subcarriers", 62.5e3, 62.5e3 + 1),
        ("duplex", "prefix", "subcarriers / 4", 16, 17),
        ("duplex", "active_carriers", "5/8 of subcarriers", 40, 38),
        ("duplex", "min_symbols", "8 to 4096", 8, 7),
    ],
)
def test_the_help_states_the_limit_that_applies(scheme, key, words, last, beyond):
    assert words in runpy.run_path(str(ROOT / "grc" / "generate.py"))["LIMITS"][scheme][key]
    make_link(scheme, **{key: last})
    with pytest.raises(InputError):
        make_link(scheme, **{key: beyond})

"""Running blocks under the real scheduler, and the example flowgraphs as GRC compiles them."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager

import numpy as np
import pmt
import yaml
from gnuradio import blocks, gr, pdu
from gnuradio.mimoblind.metadata.messages import make_pdu
from gnuradio.mimoblind.runtime.flowgraph import Flowgraph

from support import ROOT

# GRC keeps the parsed block definitions there, which saves most of each later compilation.
_GRC_HOME = tempfile.TemporaryDirectory()


def tag(offset, key, value):
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))


def sources(samples, tags=()):
    """One in-tree source per row."""
    return [blocks.vector_source_c(np.asarray(row, np.complex64).tolist(), False, 1, list(tags)) for row in samples]


def run_chain(first, *stages, messages=()):
    """Run sources through `stages`. Return the last one's output, its tags, and its messages by port."""
    graph = Flowgraph()
    for stage in stages:
        graph.join(first, stage)
        first = [stage]
    last = first[0]
    sinks = [blocks.vector_sink_c() for _ in range(last.output_signature().min_streams())]
    for port, sink in enumerate(sinks):
        graph.connect((last, port), sink)
    stores = {port: blocks.message_debug() for port in messages}
    for port, store in stores.items():
        graph.msg_connect(last, port, store, "store")
    graph.run_to_end(timeout=120)
    heard = {port: [store.get_message(n) for n in range(store.num_messages())] for port, store in stores.items()}
    return np.array([sink.data() for sink in sinks]), sinks[0].tags() if sinks else (), heard


@contextmanager
def running(graph):
    """Run a flowgraph that has no end of its own for the length of a `with`."""
    graph.start()
    try:
        yield
    finally:
        graph.stop()
        graph.wait()


def wait_until(condition, timeout=120):
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)


class Mailbox:
    """An in-tree block from which a test sends PDUs to the port `packets` of each of `targets`."""

    def __init__(self, graph, *targets):
        self.block = pdu.pdu_remove(pmt.intern("unused"))
        for target in targets:
            graph.msg_connect(self.block, "pdus", target, "packets")

    def send(self, payload):
        self.block.message_port_pub(pmt.intern("pdus"), make_pdu(payload))


def grc_environment():
    return os.environ | {"GRC_BLOCKS_PATH": str(ROOT / "grc"), "HOME": _GRC_HOME.name}


def compile_examples(names, folder, source=ROOT / "apps"):
    """Compile each SOURCE/NAME.grc into `folder` and return the programs. grcc can drop blocks silently, so check."""
    paths = [source / f"{name}.grc" for name in names]
    command = [sys.executable, shutil.which("grcc"), "-o", folder, *paths]
    result = subprocess.run(command, capture_output=True, text=True, env=grc_environment(), cwd=folder, timeout=120)
    assert result.returncode == 0, result.stdout + result.stderr
    for link_file in ROOT.glob("apps/*.toml"):  # only now, since GRC must find them beside the flowgraph
        shutil.copy(link_file, folder)
    programs = [(folder / f"{name}.py").read_text() for name in names]
    for path, program in zip(paths, programs, strict=True):
        for block in yaml.safe_load(path.read_text())["blocks"]:
            if block["id"] not in ("import", "note", "virtual_sink", "virtual_source", "snippet"):
                assert f"self.{block['name']} = " in program
    return programs


def compile_example(name, folder, source=ROOT / "apps"):
    return compile_examples([name], folder, source)[0]


_RUNNER = """
import importlib, json, os, sys, time
import pmt
from gnuradio import blocks
from PyQt5 import Qt
name, block, port, count = sys.argv[1:]
application = Qt.QApplication([])
graph = getattr(importlib.import_module(name), name)()
stores = {each: blocks.message_debug() for each in block.split(",")}
for each, store in stores.items():
    graph.msg_connect(getattr(graph, each), port, store, "store")
graph.start()
graph.show()
deadline = time.monotonic() + 60
while min(store.num_messages() for store in stores.values()) < int(count) and time.monotonic() < deadline:
    application.processEvents()
    time.sleep(0.02)
graph.stop()
graph.wait()
application.processEvents()
room, needed = graph.top_scroll.size(), graph.top_widget.minimumSizeHint()
screen = application.primaryScreen().availableSize()
assert room.width() >= needed.width() or graph.frameGeometry().width() >= screen.width(), (room, needed)
assert room.height() >= needed.height() or graph.frameGeometry().height() >= screen.height(), (room, needed)
assert graph.top_widget.height() <= max(room.height(), needed.height()), (graph.top_widget.size(), room, needed)
assert all(store.num_messages() for store in stores.values()), 'no message came'
messages = [store.get_message(n) for store in stores.values() for n in range(store.num_messages())]
print(json.dumps([pmt.write_string(message) for message in messages]), flush=True)
os._exit(0)
"""


def run_example(name, folder, block, port="packets", count=5, source=ROOT / "apps"):
    """Compile and run an example off screen until `block` has published `count` messages; return them as text.

    Several blocks' names may be joined by commas.
    Its window must have opened large enough for its contents, or as large as the screen.
    """
    compile_example(name, folder, source)
    environment = os.environ | {"QT_QPA_PLATFORM": "offscreen", "XDG_CONFIG_HOME": str(folder)}
    command = [sys.executable, "-X", "faulthandler", "-c", _RUNNER, name, block, port, str(count)]
    result = subprocess.run(command, capture_output=True, text=True, env=environment, cwd=folder, timeout=300)
    assert result.returncode == 0 and "stopped" not in result.stderr, result.stderr
    messages = json.loads(result.stdout.splitlines()[-1])
    assert len(messages) >= count, result.stderr
    return messages

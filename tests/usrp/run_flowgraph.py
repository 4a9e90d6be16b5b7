"""Runs a compiled example until Ctrl-C, and prints one block's packets as `rx --json` would.

Usage: run_flowgraph.py NAME BLOCK [PARAMETER=VALUE...], in the folder of NAME.py, with each VALUE in JSON.
"""

import importlib
import json
import os
import signal
import sys
import threading
import time

import pmt
from gnuradio import blocks
from PyQt5 import Qt

name, block, *assignments = sys.argv[1:]
parameters = {key: json.loads(value) for key, _, value in (text.partition("=") for text in assignments)}
sys.path.insert(0, os.getcwd())
application = Qt.QApplication([])
graph, store, printed = getattr(importlib.import_module(name), name)(**parameters), blocks.message_debug(), 0
graph.msg_connect(getattr(graph, block), "packets", store, "store")
interrupted = threading.Event()
signal.signal(signal.SIGINT, lambda *_: interrupted.set())  # as GRC's main does: PyQt aborts on a KeyboardInterrupt
graph.start()
graph.show()
while not interrupted.is_set():
    application.processEvents()
    time.sleep(0.02)
    for printed in range(printed + 1, store.num_messages() + 1):  # noqa: B020
        fields, payload = pmt.to_python(store.get_message(printed - 1))
        line = json.dumps(fields | {"payload": bytes(payload).hex()}, default=str)
        os.write(1, f"\n{line}\n".encode())  # in one piece, since GNU Radio logs to standard output too
graph.stop()
graph.wait()
os._exit(0)

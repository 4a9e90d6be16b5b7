"""Loads flowgraphs as GRC's editor does and prints what it finds. A program, since GRC reads HOME as it is imported.

Standard input has a JSON list of flowgraphs. Each may have `edits`: [block, parameter, value] to make after loading.
"""

import inspect
import json
import sys
from types import SimpleNamespace

from gnuradio import gr
from gnuradio.grc.core.Config import Config
from gnuradio.grc.core.platform import Platform
from gnuradio.mimoblind.runtime import grc_internals

prefix = {"install_prefix": gr.prefix()} if "install_prefix" in inspect.signature(Config).parameters else {}
platform = Platform(version=gr.version(), version_parts=(3, 10, 0), prefs=gr.prefs(), **prefix)
platform.build_library()
# As in a later GRC whose insides have changed
if "unrecognisable" in sys.argv:
    grc_internals._frames_of_grc = lambda: iter(())
elif "altered" in sys.argv:
    stranger = SimpleNamespace()
    grc_internals._calling_block = lambda: stranger
findings = []
for data in json.load(sys.stdin):
    graph = platform.make_flow_graph()
    graph.grc_file_path = data.get("path", "")
    graph.import_data(data)
    for name, parameter, value in data.get("edits", ()):
        graph.get_block(name).params[parameter].set_value(value)
        graph.rewrite()
    graph.validate()
    if graph.is_valid() and data.get("generate"):
        platform.Generator(graph, data["generate"]).write()
    findings.append(
        {
            "errors": [message for _, message in graph.iter_error_messages()],
            "wires": len(graph.connections),
            "ports": {block.name: [port.name for port in block.active_sinks] for block in graph.blocks},
        }
    )
print(json.dumps(findings))

"""Writes the block definitions that mirror a settings class: python grc/generate.py [SCHEME...]

These are each scheme's link, transmitter and receiver, and the channel. The others are written by hand.
"""

import dataclasses
import sys
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from mimoblind import make_link
from mimoblind.channel import ChannelSettings
from mimoblind.schemes import SCHEMES
from mimoblind.settings import explain, field_types

_IMPORT = "from gnuradio import mimoblind"
_ROLES = {"cooperative": ("sensor", "collector")}
_UNITS = {"Hz": "Hz", "dB": "dB", "ppm": "ppm", "degrees": "deg", "samples a second": "S/s", "symbols": "symbols",
          "samples": "samples", "most payload bytes in a packet": "bytes"}  # fmt: skip
_CHANNEL_TABS = {"snr": "General", "powers": "Transmitters", "dc": "Receiver", "seed": "General"}
_CHANNEL_ON_CANVAS = ("snr", "fading", "offsets", "delays")
_CHANNEL_FROM_LINK = (
    "max_offset",
    "max_delay",
    "common_delay",
    "delays",
    "powers",
    "path_delays",
    "path_powers",
)
_LINK_ON_CANVAS = ("sample_rate", "transmitters", "receive_antennas", "modulation", "max_frequency_offset")


def _parameter(field: dataclasses.Field, kind: Any, default: Any, on_canvas: bool) -> dict[str, Any]:
    unit = _UNITS.get(field.metadata["help"].split(", ")[-1])
    label = field.name.replace("_", " ").capitalize()
    label = " ".join(
        word.upper() if word.lower() in ("snr", "dc", "iq", "adc", "fec") else word for word in label.split()
    )
    parameter: dict[str, Any] = {"id": field.name, "label": label + (f" ({unit})" if unit else "")}
    if field.metadata["choices"] and kind is str:
        parameter |= {"dtype": "enum", "options": list(field.metadata["choices"]), "default": default}
    else:
        dtype = {bool: "bool", int: "int", float: "real", complex: "complex", str: "string"}.get(kind, "raw")
        parameter |= {"dtype": dtype, "default": default if kind is str else repr(default)}
    return parameter | {"hide": "none" if on_canvas else "part"}


def _argument(parameter: dict[str, Any]) -> str:
    """Return name=value for a template. GRC gives an enum's option without quotes."""
    quote = "'" * (parameter["dtype"] == "enum")
    return f"{parameter['id']}={quote}${{{parameter['id']}}}{quote}"


def _callback(name: str, value: str) -> str:
    """The name is quoted, since GRC would put `self.` before one that is also a variable's."""
    return f"update(**{{{name!r}: {value}}})"


def _checks(field: dataclasses.Field, kind: Any) -> Iterator[str]:
    rules = field.metadata
    if kind in (int, float) and rules["choices"]:
        yield f"${{ {field.name} in {list(rules['choices'])} }}"
    elif kind in (int, float) and rules["high"] < float("inf"):
        yield f"${{ {rules['low']:g} <= {field.name} <= {rules['high']:g} }}"


def _keys_help(fields: list[dataclasses.Field]) -> str:
    return "".join(f"    {field.name}: {explain(field)}\n" for field in fields)


def _link_parameter() -> dict[str, Any]:
    return {"id": "link", "label": "Link", "dtype": "raw", "default": "link"}


def _switch(name: str, label: str, off: str, on: str) -> dict[str, Any]:
    choices = {"options": ["False", "True"], "option_labels": [off, on]}
    return {"id": name, "label": label, "dtype": "bool", "default": "False", **choices, "hide": "part"}


def _vector_parameter(label: str) -> dict[str, Any]:
    return _switch("vector", label, "One stream an antenna", "One vector stream")


def _streams(label: str, count: str, vector: bool = False) -> dict[str, Any]:
    """While the link has an error there are eight ports, since GRC cuts the wires of ports that vanish."""
    port = {"label": label, "domain": "stream", "dtype": "complex"}
    count = f"({count} if hasattr(link, 'scheme') else 8)"
    if vector:
        return port | {
            "vlen": f"${{ {count} if vector else 1 }}",
            "multiplicity": f"${{ 1 if vector else {count} }}",
        }
    return port | {"multiplicity": f"${{ {count} }}"}


def _messages(*ports: str) -> list[dict[str, Any]]:
    return [{"id": port, "domain": "message", "optional": True} for port in ports]


def link_block(scheme: str) -> dict[str, Any]:
    link = make_link(scheme)
    fields, types = list(dataclasses.fields(link)), field_types(type(link))
    parameters = [_parameter(f, types[f.name], getattr(link, f.name), f.name in _LINK_ON_CANVAS) for f in fields]
    keys = "".join(f", {_argument(parameter)}" for parameter in parameters)
    return {
        "id": f"mimoblind_{scheme}_link",
        "label": f"{scheme.capitalize()} Link",
        "category": f"[MIMO Blind]/{scheme.capitalize()}",
        "flags": ["show_id", "python"],
        "parameters": parameters,
        "value": f"${{ mimoblind.make_link({scheme!r}{''.join(f', {f.name}={f.name}' for f in fields)}) }}",
        "asserts": [check for field in fields for check in _checks(field, types[field.name])],
        "templates": {
            "imports": _IMPORT,
            "var_make": f"self.${{id}} = ${{id}} = mimoblind.make_link({scheme!r}{keys})",
        },
        "documentation": (
            f"The settings that both ends of a {scheme} link share. Set its ID to link, which the other blocks' "
            "Link parameter names. Link File reads the same keys from a file.\n\nParameters:\n" + _keys_help(fields)
        ),
    }


def transmitter_block(scheme: str) -> dict[str, Any]:
    role = _ROLES.get(scheme, ("transmitter", "receiver"))[0]
    return {
        "id": f"mimoblind_{scheme}_{role}",
        "label": f"{scheme.capitalize()} {role.capitalize()}",
        "category": f"[MIMO Blind]/{scheme.capitalize()}",
        "flags": ["python"],
        "parameters": [
            _link_parameter(),
            {"id": "index", "label": f"{role.capitalize()} number", "dtype": "int", "default": "0"},
            {"id": "gap", "label": "Gap (samples)", "dtype": "int", "default": "1000", "hide": "part"},
            {"id": "padding", "label": "Padding (samples)", "dtype": "int", "default": "0", "hide": "part"},
        ],
        "inputs": _messages("packets"),
        "outputs": [_streams("out", "link.transmit_antennas")],
        "asserts": [
            f"${{ link.scheme == {scheme!r} }}",
            "${ 0 <= index < link.transmitters }",
            "${ gap >= 0 }",
            "${ 0 <= padding <= 65536 }",
        ],
        "templates": {
            "imports": _IMPORT,
            "make": "mimoblind.transmitter(${link}, ${index}, ${gap}, ${padding})",
        },
        "documentation": (
            f"A whole {role} of a {scheme} link: each packet becomes a burst.\n\n"
            "Input:\n    packets: PDUs of 1 to packet_size bytes. The metadata may give sequence, and tx_time "
            "as USRP Sink takes it.\n\n"
            "Output:\n    One stream an antenna, of magnitude at most 1, with a packet_len tag on each burst. "
            "Give USRP Sink that tag name.\n\n"
            f"Parameters:\n    Link: a {scheme.capitalize()} Link or Link File block's ID\n"
            f"    {role.capitalize()} number: from 0, different for each {role}\n"
            "    Gap: zeros between bursts, which USRP Sink does not send\n"
            "    Padding: zeros at both ends of a burst, which it does send while the radio settles\n"
        ),
    }


def receiver_block(scheme: str) -> dict[str, Any]:
    role = _ROLES.get(scheme, ("transmitter", "receiver"))[1]
    behind = _switch("live", "When behind", "Wait (file, simulation)", "Skip work (radio)")
    own = ", then one for each antenna of what this node sent" if make_link(scheme).own_antennas else ""
    return {
        "id": f"mimoblind_{scheme}_{role}",
        "label": f"{scheme.capitalize()} {role.capitalize()}",
        "category": f"[MIMO Blind]/{scheme.capitalize()}",
        "flags": ["python"],
        "parameters": [_link_parameter(), _vector_parameter("Input"), behind],
        "inputs": [_streams("in", "link.receiver_inputs", vector=True)],
        "outputs": _messages("packets", "failed", "symbols"),
        "asserts": [f"${{ link.scheme == {scheme!r} }}"],
        "templates": {
            "imports": _IMPORT,
            "make": "mimoblind.receiver(${link}, vector=${vector}, live=${live})",
        },
        "documentation": (
            f"The whole {role} of a {scheme} link: it finds bursts, estimates the channels and decodes. "
            "Its first start on a machine takes about a minute, to compile.\n\n"
            f"Input:\n    One stream a receive antenna{own}, at the link's sample rate and any scale. "
            "An rx_time tag that shows lost samples drops the broken burst.\n\n"
            "Outputs:\n    packets: a PDU for each good packet. Its metadata holds sample, length, transmitter, "
            "sequence, crc_ok and links: for each transmitter heard, its offset_hz, delay_samples, "
            "snr_db and channel.\n"
            "    failed: the same with no bytes, where the CRC failed\n"
            "    symbols: equalised symbols, for QT GUI Constellation Sink of type Complex Message\n\n"
            f"Parameters:\n    Link: a {scheme.capitalize()} Link or Link File block's ID\n"
            "    Input: separate streams, or one vector stream for a large array\n"
            "    When behind: hold the source up and lose nothing, or skip work so that a radio does not overflow\n"
        ),
    }


def channel_block() -> dict[str, Any]:
    fields = [field for field in dataclasses.fields(ChannelSettings) if field.metadata]
    types = field_types(ChannelSettings)
    parameters, tab = [_link_parameter()], "General"
    for field in fields:
        tab = _CHANNEL_TABS.get(field.name, tab)
        parameter = _parameter(field, types[field.name], field.default, field.name in _CHANNEL_ON_CANVAS)
        if field.name in _CHANNEL_FROM_LINK or typing.get_origin(types[field.name]) is tuple:
            parameter |= {"dtype": "raw", "default": "None"}
        parameters.append(parameter | ({} if tab == "General" else {"category": tab}))
    keys = [_argument(parameter) for parameter in parameters[1:]]
    parameters += [
        {"id": "gains", "label": "Given gains", "dtype": "raw", "default": "None", "hide": "part"},
        {"id": "transmitters", "label": "Transmitters", "dtype": "int", "default": "0", "hide": "part"},
        _vector_parameter("Output"),
    ]
    return {
        "id": "mimoblind_channel",
        "label": "MIMO Channel",
        "category": "[MIMO Blind]",
        "flags": ["python"],
        "parameters": parameters,
        "inputs": [_streams("tx", "(transmitters or link.transmitters) * link.transmit_antennas")],
        "outputs": [_streams("rx", "link.receive_antennas", vector=True)],
        "asserts": [
            "${ link.transmitters > 0 }",
            "${ 0 <= transmitters <= 256 }",
            *(c for field in fields if field.name not in _CHANNEL_FROM_LINK for c in _checks(field, types[field.name])),
        ],
        "templates": {
            "imports": _IMPORT,
            "make": "mimoblind.channel(${link}, ${transmitters}, ${vector}, gains=${gains}, " + ", ".join(keys) + ")",
            "callbacks": [_callback(*key.split("=")) for key in keys if not key.startswith("seed")],
        },
        "documentation": (
            "A simulated channel between free-running transmitters and one receiver. Sliders can drive it.\n\n"
            "Inputs:\n    One stream a transmit antenna, transmitter by transmitter. A packet_len tag on the first "
            "starts a burst, for which the channel is drawn afresh.\n\n"
            "Outputs:\n    One stream a receive antenna, or one vector stream.\n\n"
            "Parameters (a list has one value a transmitter; None takes what is typical of the link):\n"
            + _keys_help(fields)
            + "    Given gains: an array, or a .npy file's path, shaped ([bursts,] receive, transmit[, paths])\n"
            "    Transmitters: 0 for the link's; more add interferers\n"
        ),
    }


class _Dumper(yaml.SafeDumper):
    def represent_scalar(self, tag: str, value: Any, style: str | None = None) -> yaml.ScalarNode:
        return super().represent_scalar(tag, value, "|" if "\n" in value else style)


def definitions(schemes: typing.Sequence[str] = SCHEMES) -> dict[str, str]:
    """Return the text of each generated file, by its name."""
    blocks = [make(scheme) for scheme in schemes for make in (link_block, transmitter_block, receiver_block)]
    return {
        f"{block['id']}.block.yml": "# Written by grc/generate.py.\n"
        + yaml.dump(block | {"file_format": 1}, Dumper=_Dumper, sort_keys=False, width=2000, default_flow_style=None)
        for block in [*blocks, channel_block()]
    }


if __name__ == "__main__":
    for name, text in definitions(sys.argv[1:] or SCHEMES).items():
        (Path(__file__).parent / name).write_text(text, encoding="utf-8")

"""Writes the block definitions that mirror a settings class: python grc/generate.py [SCHEME...]

These are each scheme's link, transmitter and receiver, those two for plug-ins, and the channel.
The others are written by hand.
"""

import dataclasses
import sys
import typing
from pathlib import Path
from typing import Any

import yaml
from gnuradio.mimoblind.transceivers.transmitter import MAX_PADDING, MAX_SILENCE

from mimoblind import make_link
from mimoblind.channel import ChannelSettings
from mimoblind.channel.interference_settings import InterferenceSettings
from mimoblind.channel.mobile_settings import MobileSettings
from mimoblind.link_differences import receiver_keys
from mimoblind.plugins.registry import registered
from mimoblind.schemes import SCHEMES
from mimoblind.settings import explain, field_types

_IMPORT = "from gnuradio import mimoblind"
_ROLES = {"cooperative": ("sensor", "collector")}
_UNITS = {"Hz": "Hz", "Hz/s": "Hz/s", "dB": "dB", "ppm": "ppm", "degrees": "deg", "samples per second": "S/s",
          "symbols": "symbols", "samples": "samples", "most payload bytes in a packet": "bytes"}  # fmt: skip
_CHANNEL_TABS = {
    "snr": "General",
    "powers": "Transmitters",
    "dc": "Receiver",
    "seed": "General",
    "tone": "Interference",
    "interference": "Recorded interference",
    "redraw_interferers": "Interference",
    "delay_spread": "General",
    "carrier_drift": "Transmitters",
    "reflector": "Reflectors",
}
_CHANNEL_LIMITS = {
    "offsets": "within half the sample rate",
    "max_offset": "0 to half the sample rate",
    "delay_spread": "0 to 128, with the last path within 1024 samples; not with path delays, powers or given gains",
    "doppler": "0 to 1% of the sample rate",
    "reflector_doppler": "within 1% of the sample rate",
    "silent": "0 to transmitters - 1",
    **{
        f"{kind}_frequency": "within half the sample rate"
        for kind in ("tone", "neighbour", "jammer", "foreign", "interference")
    },
    **{f"{kind}_width": "0.0001 to 1 times the sample rate" for kind in ("neighbour", "jammer", "foreign")},
}
_CHANNEL_ON_CANVAS = ("snr", "fading", "offsets", "delays")
_CHANNEL_FROM_LINK = (
    "max_offset",
    "max_delay",
    "common_delay",
    "delays",
    "powers",
    "path_delays",
    "path_powers",
    "delay_spread",
)
_VECTOR_HELP = "    Input: separate streams, or one vector stream for a large array\n"
_COMPANION = "mimoblind.companion"
# Where the other keys set a key's limits, these stand in the help in place of its widest range.
LIMITS = {
    "cooperative": {
        "code": "auto, or none for 1 sensor, alamouti for 2, g3 or h3 for 3, g4 or h4 for 4, g5 to g8 for 5 to 8",
        "training_length": "31, 63, 127 or 511; at least 63 for 5 to 8 sensors",
        "max_frequency_offset": "0 to the symbol rate, and to a quarter of sample_rate",
    },
    "correlative": {
        "transmitters": "1 to 8, and fewer than receive_antennas * (1 + rolloff)",
        "max_frequency_offset": "0 to 1/16 of the symbol rate; with closed_form, "
        "less than 1 / (2 * transmitters * lag) of it",
        "lag": "delay_spread + 4, rounded up, to 64",
        "delay_spread": "0 to 32, and at most lag - 4",
    },
    "matrix": {
        "transmit_antennas": "2 to 8",
        "receive_antennas": "2 to 16; times all transmit antennas, at most 256",
        "streams": "1 to 4; many streams on many antennas are refused, as no burst would be long enough",
        "max_frequency_offset": "0 to 1/5 of the symbol rate",
    },
    "multicell": {
        "receive_antennas": "1 to 128; for every method but refined, at least transmitters",
        "packet_size": "up to 1500, and enough for 49 data symbols per training symbol",
        "max_frequency_offset": "0 to 1/20 of the symbol rate",
        "training_length": "0 to 1/49 of the data symbols; for the pilot methods, at least transmitters",
        "home_snrs": "none, or one per user; rule nearest and other_snrs need them",
    },
    "duplex": {
        "receive_antennas": "transmit_antennas to 4",
        "max_frequency_offset": "0 to 4 * sample_rate / subcarriers",
        "active_carriers": "0, or 5/8 of subcarriers to subcarriers - 2",
        "prefix": "4 to subcarriers / 4",
        "min_symbols": "0, or 8 to 4096; for subspace, at least 2 * carriers * transmit_antennas + 2",
    },
}
_LATER_LINK_KEYS = ("sounding", "code_rate")  # parameters keep their order, so these go after a scheme's own
_LINK_ON_CANVAS = ("sample_rate", "transmitters", "receive_antennas", "modulation", "max_frequency_offset")


def _parameter(
    field: dataclasses.Field, kind: Any, default: Any, on_canvas: bool, live: bool = False
) -> dict[str, Any]:
    unit = _UNITS.get(field.metadata["help"].split(", ")[-1])
    label = field.name.replace("_", " ").capitalize()
    label = " ".join(
        word.upper() if word.lower() in ("snr", "dc", "iq", "adc", "fec") else word for word in label.split()
    )
    parameter: dict[str, Any] = {"id": field.name, "label": label + (f" ({unit})" if unit else "")}
    if field.metadata["choices"] and kind is str:
        dtype = "string" if live else "enum"  # an enum cannot take a QT GUI Chooser's variable
        parameter |= {"dtype": dtype, "options": list(field.metadata["choices"]), "default": default}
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


def _callbacks(*names: str) -> list[str]:
    """GRC sees a variable in `link .replace(...)`, but not without the space."""
    spaced = "${ str(link).replace('.replace(', ' .replace(') }"
    return [_callback(name, spaced if name == "link" else f"${{{name}}}") for name in names]


def _keys_help(fields: list[dataclasses.Field], limits: dict[str, str]) -> str:
    meanings = (f"{f.metadata['help']} ({limits[f.name]})" if f.name in limits else explain(f) for f in fields)
    return "".join(f"    {field.name}: {meaning}\n" for field, meaning in zip(fields, meanings, strict=True))


def _link_parameter() -> dict[str, Any]:
    return {"id": "link", "label": "Link", "dtype": "raw", "default": "link"}


def _switch(name: str, label: str, off: str, on: str) -> dict[str, Any]:
    choices = {"options": ["False", "True"], "option_labels": [off, on]}
    return {"id": name, "label": label, "dtype": "bool", "default": "False", **choices, "hide": "part"}


def _vector_parameter(label: str) -> dict[str, Any]:
    return _switch("vector", label, "One stream per antenna", "One vector stream")


def _streams(label: str, count: str, vector: bool = False, spare: int = 8) -> dict[str, Any]:
    """With no link there are `spare` ports, since GRC cuts the wires of ports that vanish."""
    port = {"label": label, "domain": "stream", "dtype": "complex"}
    count = f"({count} if hasattr(link, 'scheme') else {spare})"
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
    types, live = field_types(type(link)), receiver_keys(link.to_dict())
    fields = sorted(dataclasses.fields(link), key=lambda field: field.name in _LATER_LINK_KEYS)
    parameters = [
        _parameter(f, types[f.name], getattr(link, f.name), f.name in _LINK_ON_CANVAS, f.name in live) for f in fields
    ]
    methods = [each.name for key, each in registered.items() if each.is_built_in and key.startswith(f"{scheme}.")]
    for place, parameter in enumerate(parameters):
        if parameter["id"] == "method":  # a string, so that a plug-in's name can be typed
            parameters[place] = dict([*list(parameter.items())[:3], ("options", methods), *list(parameter.items())[3:]])
    keys = [_argument(parameter) for parameter in parameters]
    make = f"lambda: mimoblind.make_link({scheme!r}{''.join(f', {f.name}={f.name}' for f in fields)})"
    named = ", ".join(f"{field.name}={field.name}" for field in fields)
    changes = [key.split("=") for key, each in zip(keys, parameters, strict=True) if each["dtype"] != "enum"]
    return {
        "id": f"mimoblind_{scheme}_link",
        "label": f"{scheme.capitalize()} Link",
        "category": f"[MIMO Blind]/{scheme.capitalize()}",
        "flags": ["show_id", "python"],
        "parameters": parameters,
        "value": f"${{ {_COMPANION}.link_value({scheme!r}, {named}) }}",
        "asserts": [f"${{ {_COMPANION}.check({make}) }}"],
        "templates": {
            "imports": _IMPORT,
            "var_make": f"self.${{id}} = ${{id}} = mimoblind.make_link({scheme!r}, {', '.join(keys)})",
            "callbacks": [
                f"self.set_${{id}}({_COMPANION}.change_link(self.get_${{id}}(), {{{name!r}: {value}}}))"
                for name, value in changes
            ],
        },
        "documentation": (
            f"The settings that both ends of a {scheme} link share. The other blocks' Link parameter names it. "
            "Dropped as it is, it takes the ID link as soon as a block looks for that. "
            "Link File reads the same keys from a file.\n\n"
            f"These follow a QT GUI Range or Chooser while the flowgraph runs: {', '.join(live)}. "
            "The others need a restart, and say so.\n\n"
            + ("The symbol rate is sample_rate / samples_per_symbol.\n\n" if "samples_per_symbol" in types else "")
            + "Parameters:\n"
            + _keys_help(fields, LIMITS[scheme] | {"method": f"{', '.join(methods)}, or a plug-in's"})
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
        "outputs": [_streams("tx", "link.transmit_antennas")],
        "asserts": [
            f"${{ {_COMPANION}.check_with(link, {scheme!r}, index=index, gap=(gap, 0, {MAX_SILENCE}), "
            f"padding=(padding, 0, {MAX_PADDING})) }}"
        ],
        "templates": {
            "imports": _IMPORT,
            "make": "mimoblind.transmitter(${link}, ${index}, ${gap}, ${padding})",
            "callbacks": _callbacks("link", "index", "gap", "padding"),
        },
        "documentation": (
            f"A whole {role} of a {scheme} link: each packet becomes a burst.\n\n"
            "Input:\n    packets: PDUs of 1 to packet_size bytes. The metadata may give sequence, and tx_time "
            "as USRP Sink takes it.\n\n"
            "Output:\n    One stream per antenna, of magnitude at most 1, with a packet_len tag on each burst. "
            "Give USRP Sink that tag name. With no packet, it sends zeros for as long as the flowgraph's other "
            "transmitters send, and enough after the last burst to bring it out of the receiver.\n\n"
            f"Parameters:\n    Link: a {scheme.capitalize()} Link or Link File block's ID\n"
            f"    {role.capitalize()} number: 0 to transmitters - 1, different for each {role}\n"
            f"    Gap: 0 to {MAX_SILENCE:.0e} zeros between bursts, which USRP Sink does not send. "
            "With 0, nothing but bursts comes out.\n"
            f"    Padding: 0 to {MAX_PADDING} zeros at both ends of a burst, which it sends while the radio settles\n"
        ),
    }


def receiver_block(scheme: str) -> dict[str, Any]:
    role = _ROLES.get(scheme, ("transmitter", "receiver"))[1]
    behind = _switch("live", "When behind", "Wait (file, simulation)", "Skip work (radio)")
    inputs, own = [_streams("rx", "link.receiver_inputs", vector=True)], ""
    if make_link(scheme).own_antennas:
        inputs[0]["multiplicity"] = "${ 1 if vector else getattr(link, 'receive_antennas', 4) }"
        inputs.append(_streams("own", "link.transmit_antennas", spare=2) | {"hide": "${ vector }"})
        own = "    own: what this node sent, one stream per transmit antenna\n"
    return {
        "id": f"mimoblind_{scheme}_{role}",
        "label": f"{scheme.capitalize()} {role.capitalize()}",
        "category": f"[MIMO Blind]/{scheme.capitalize()}",
        "flags": ["python"],
        "parameters": [_link_parameter(), _vector_parameter("Input"), behind],
        "inputs": inputs,
        "outputs": _messages("packets", "failed", "symbols", "interference"),
        "asserts": [f"${{ {_COMPANION}.check_with(link, {scheme!r}) }}"],
        "templates": {
            "imports": _IMPORT,
            "make": "mimoblind.receiver(${link}, vector=${vector}, live=${live})",
            "callbacks": _callbacks("link", "live"),
        },
        "documentation": (
            f"The whole {role} of a {scheme} link: it finds bursts, estimates the channels and decodes. "
            "Its first start on a machine takes about a minute, to compile.\n\n"
            "Inputs:\n    rx: one stream per receive antenna, at the link's sample rate and any scale. Separate "
            "streams are aligned by their rx_time tags, and a burst that lost samples is dropped.\n"
            f"{own}\n"
            "Outputs:\n    packets: a PDU for each good packet. Its metadata holds sample, length, transmitter, "
            "sequence, crc_ok and links: for each transmitter heard, its offset_hz, delay_samples, "
            "snr_db and channel. With the link's sounding on, it also holds evm_db, and each link its level_dbfs, "
            "delay_spread_samples, doppler_hz, impulse_response and tap_delays_samples.\n"
            "    failed: the same with no bytes, where the CRC failed\n"
            "    symbols: equalised symbols, for QT GUI Constellation Sink of type Complex Message\n"
            "    interference: what the front end found, as from the Front End block, for QT GUI Link Monitor\n\n"
            f"Parameters:\n    Link: a {scheme.capitalize()} Link or Link File block's ID\n"
            + _VECTOR_HELP
            + "    When behind: hold the source up and lose nothing, or skip work so that a radio does not overflow\n"
        ),
    }


def duplex_receivers() -> list[dict[str, Any]]:
    """The duplex stage blocks take the node's own signal first, and so does the receiver on offer. The one with the
    antennas first keeps its id, because saved flowgraphs count ports."""
    saved = receiver_block("duplex")
    offered: dict[str, Any] = receiver_block("duplex") | {
        "id": "mimoblind_duplex_receiver_own_first",
        "inputs": [
            _streams("own", "link.transmit_antennas", spare=2),
            _streams("rx", "link.receive_antennas", spare=4),
        ],
    }
    offered["parameters"] = [parameter for parameter in offered["parameters"] if parameter["id"] != "vector"]
    offered["templates"]["make"] = "mimoblind.receiver(${link}, live=${live}, own_first=True)"
    offered["documentation"] = offered["documentation"].replace(_VECTOR_HELP, "")
    return [
        offered,
        saved | {"label": "Duplex Receiver (rx first)", "category": "[MIMO Blind]/Duplex/Other port order"},
    ]


def plugin_block(model: dict[str, Any]) -> dict[str, Any]:
    """Return the matrix scheme's transmitter or receiver, which is like any scheme's, for a link of any."""
    role = model["id"].rpartition("_")[2]
    return model | {
        "id": f"mimoblind_plugin_{role}",
        "label": f"Plug-in {role.capitalize()}",
        "category": "[MIMO Blind]/Plug-ins",
        "asserts": [each.replace("'matrix'", "None") for each in model["asserts"]],
        "documentation": model["documentation"]
        .replace("a matrix link", "a link of any scheme")
        .replace("Matrix Link", "Plug-in Link"),
    }


def channel_block() -> dict[str, Any]:
    shared_band = dataclasses.fields(InterferenceSettings)
    own = [field for field in dataclasses.fields(ChannelSettings) if field.metadata and field not in shared_band]
    moving = [*dataclasses.fields(MobileSettings), *(field for field in own if field.name.startswith("reflector"))]
    fields = [field for field in own if field not in moving]
    released = 1 + len(fields)  # parameters keep their order, so later ones go after the last
    fields += [*shared_band, *moving]
    types = field_types(ChannelSettings)
    parameters, tab = [_link_parameter()], "General"
    for field in fields:
        tab = _CHANNEL_TABS.get(field.name, tab)
        parameter = _parameter(field, types[field.name], field.default, field.name in _CHANNEL_ON_CANVAS)
        if field.name in _CHANNEL_FROM_LINK or typing.get_origin(types[field.name]) is tuple:
            parameter |= {"dtype": "raw", "default": "None"}
        if field.name == "interference":
            parameter |= {"dtype": "file_open"}
        parameters.append(parameter | ({} if tab == "General" else {"category": tab}))
    keys = [_argument(parameter) for parameter in parameters[1:]]
    parameters[released:released] = [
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
            f"${{ {_COMPANION}.check_channel(link, transmitters, gains=gains, "
            + ", ".join(f"{field.name}={field.name}" for field in fields)
            + ") }"
        ],
        "templates": {
            "imports": _IMPORT,
            "make": "mimoblind.channel(${link}, ${transmitters}, ${vector}, gains=${gains}, " + ", ".join(keys) + ")",
            "callbacks": [_callback(*key.split("=")) for key in keys] + _callbacks("gains", "transmitters", "link"),
        },
        "documentation": (
            "A simulated channel between free-running transmitters and one receiver. Sliders can drive it.\n\n"
            "Inputs:\n    One stream per transmit antenna, transmitter by transmitter. A packet_len tag "
            "starts a burst, for which the channel is drawn afresh. A transmitter that is idle between bursts counts "
            "as silent.\n\n"
            "Outputs:\n    One stream per receive antenna, or one vector stream.\n\n"
            "Parameters (a list has one value per transmitter; None takes what is typical of the link):\n"
            + _keys_help(fields[: released - 1] + moving, _CHANNEL_LIMITS)
            + "    Given gains: an array, or a .npy file's path, shaped ([bursts,] receive, transmit[, paths])\n"
            "    Transmitters: 0 for the link's, or up to 256; more add interferers\n\n"
            "Interference (levels are over one transmitter's mean power per antenna; a list of levels makes "
            "several interferers, and None or [] makes none):\n" + _keys_help(list(shared_band), _CHANNEL_LIMITS)
        ),
    }


class _Dumper(yaml.SafeDumper):
    def represent_scalar(self, tag: str, value: Any, style: str | None = None) -> yaml.ScalarNode:
        return super().represent_scalar(tag, value, "|" if "\n" in value else style)


def definitions(schemes: typing.Sequence[str] = SCHEMES) -> dict[str, str]:
    """Return the text of each generated file, by its name."""
    blocks = [make(scheme) for scheme in schemes for make in (link_block, transmitter_block)]
    for scheme in schemes:
        blocks += duplex_receivers() if scheme == "duplex" else [receiver_block(scheme)]
    blocks += [plugin_block(make("matrix")) for make in (transmitter_block, receiver_block)]
    return {
        f"{block['id']}.block.yml": "# Written by grc/generate.py.\n"
        + yaml.dump(block | {"file_format": 1}, Dumper=_Dumper, sort_keys=False, width=2000, default_flow_style=None)
        for block in [*blocks, channel_block()]
    }


if __name__ == "__main__":
    for name, text in definitions(sys.argv[1:] or SCHEMES).items():
        (Path(__file__).parent / name).write_text(text, encoding="utf-8")

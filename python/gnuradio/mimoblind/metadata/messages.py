"""Packets and estimates as PMTs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pmt

from mimoblind import InputError, LinkEstimate, Packet

from ..runtime.base import Block

PACKET_PORTS = ("packets", "failed", "symbols")
_MOST_SYMBOLS = 512  # of a burst, in a message for plots


def to_pmt(value: Any) -> Any:
    """Convert as pmt.to_pmt does, NumPy scalars included. An array becomes a flat uniform vector."""
    if isinstance(value, Mapping):
        result = pmt.make_dict()
        for key, item in value.items():
            result = pmt.dict_add(result, pmt.intern(key), to_pmt(item))
        return result
    if isinstance(value, list | tuple):
        result = pmt.make_vector(len(value), pmt.PMT_NIL)
        for index, item in enumerate(value):
            pmt.vector_set(result, index, to_pmt(item))
        return result
    if isinstance(value, np.ndarray):
        if np.iscomplexobj(value):
            return pmt.init_c32vector(value.size, value.ravel().tolist())
        return pmt.init_f64vector(value.size, value.ravel().astype(float).tolist())
    return pmt.to_pmt(value.item() if isinstance(value, np.generic) else value)


def make_pdu(payload: bytes, **metadata: Any) -> Any:
    """Return a PDU of bytes."""
    return pmt.cons(to_pmt(metadata), pmt.init_u8vector(len(payload), list(payload)))


def read_pdu(message: Any) -> tuple[bytes, dict[str, Any]]:
    """Return a PDU's bytes, and its metadata with the values still PMTs."""
    if not pmt.is_pair(message) or not pmt.is_u8vector(pmt.cdr(message)):
        raise InputError("it is not a PDU of bytes. Send a pair of a dictionary and a u8vector.")
    metadata = pmt.car(message)
    keys = pmt.dict_keys(metadata) if pmt.is_dict(metadata) else pmt.PMT_NIL
    found = [pmt.nth(index, keys) for index in range(pmt.length(keys))]
    values = {pmt.write_string(key): pmt.dict_ref(metadata, key, pmt.PMT_NIL) for key in found}
    return bytes(pmt.u8vector_elements(pmt.cdr(message))), values


def link_fields(estimate: LinkEstimate) -> dict[str, Any]:
    """Return an estimate's numbers, with its channel flattened antenna by antenna."""
    channel = {} if estimate.channel is None else {"channel": np.asarray(estimate.channel, dtype=complex)}
    return estimate.to_dict() | channel


def packet_pdu(packet: Packet) -> Any:
    """Return the payload, empty if the CRC failed, with the fields of `rx --json` as metadata."""
    fields = packet.to_dict() | {
        "length": packet.length,
        "links": [link_fields(link) for link in packet.links],
    }
    del fields["payload"]
    return make_pdu(packet.payload or b"", **fields)


def symbols_pdu(symbols: np.ndarray, **metadata: Any) -> Any:
    """Return a PDU of complex symbols, as the Qt constellation sink takes in message mode."""
    return pmt.cons(to_pmt(metadata), to_pmt(np.asarray(symbols, dtype=np.complex64)))


def publish_packet(block: Block, packet: Packet) -> None:
    """Send a packet from those of a block's PACKET_PORTS that lead anywhere."""
    if block.has_subscribers(port := "packets" if packet.crc_ok else "failed"):
        block.publish(port, packet_pdu(packet))
    if packet.symbols is not None and block.has_subscribers("symbols"):
        block.publish("symbols", symbols_pdu(packet.symbols.ravel()[:_MOST_SYMBOLS], transmitter=packet.transmitter))

"""Packets and estimates as PMTs."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import pmt

from mimoblind import InputError, LinkEstimate, Packet
from mimoblind.packets import SOUNDING_NUMBERS

from ..runtime.base import Block

PACKET_PORTS = ("packets", "failed", "symbols")
_MOST_SYMBOLS = 512  # of a burst, in a message for plots
_REQUIRED = ("offset_hz", "delay_samples", "snr_db")
_OPTIONAL = ("offset_std_hz", "delay_std_samples", *SOUNDING_NUMBERS)
_ARRAYS = {"channel": complex, "impulse_response": complex, "tap_delays_samples": float}
_key = cache(pmt.intern)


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
    """Return an estimate's numbers and arrays. As PMTs the arrays are flat, receive antenna by receive antenna."""
    arrays = {name: (getattr(estimate, name), kind) for name, kind in _ARRAYS.items()}
    known: dict[str, Any] = {
        name: np.asarray(array, dtype=kind) for name, (array, kind) in arrays.items() if array is not None
    }
    return estimate.numbers(sounding=True) | known


def read_link_fields(fields: Any, antennas: int) -> LinkEstimate | None:
    """Return the estimate in an entry of a PDU's `links`, for a receiver with so many antennas.

    It is None if the entry names no transmitter. Any other field that is missing or malformed is unknown.
    """
    if not pmt.is_dict(fields) or (transmitter := integer_field(fields, "transmitter")) is None:
        return None
    values: dict[str, Any] = {name: real_field(fields, name) for name in (*_REQUIRED, *_OPTIONAL)}
    values |= {name: math.nan for name in _REQUIRED if values[name] is None}
    channel, response, delays = (_vector_field(fields, name) for name in _ARRAYS)
    if channel.size and not channel.size % antennas:
        values["channel"] = channel.reshape(antennas, -1)
    if response.size and delays.size and not response.size % (antennas * delays.size):
        values |= {"impulse_response": response.reshape(antennas, -1, delays.size), "tap_delays_samples": delays.real}
    return LinkEstimate(transmitter=transmitter, **values)


def integer_field(fields: Any, name: str) -> int | None:
    value = pmt.dict_ref(fields, _key(name), pmt.PMT_NIL)
    return pmt.to_long(value) if pmt.is_integer(value) else None


def real_field(fields: Any, name: str) -> float | None:
    value = pmt.dict_ref(fields, _key(name), pmt.PMT_NIL)
    return pmt.to_double(value) if pmt.is_real(value) or pmt.is_integer(value) else None


def _vector_field(fields: Any, name: str) -> np.ndarray:
    value = pmt.dict_ref(fields, _key(name), pmt.PMT_NIL)
    if pmt.is_c32vector(value):
        return np.nan_to_num(np.array(pmt.c32vector_elements(value)), posinf=0, neginf=0)
    return np.nan_to_num(np.array(pmt.f64vector_elements(value) if pmt.is_f64vector(value) else []), posinf=0, neginf=0)


def packet_pdu(packet: Packet) -> Any:
    """Return the payload, empty if the CRC failed, with the fields of `rx --full-json` as metadata."""
    links = [link_fields(link) for link in packet.links]
    return make_pdu(packet.payload or b"", **packet.numbers(sounding=True), links=links, length=packet.length)


def symbols_pdu(symbols: np.ndarray, **metadata: Any) -> Any:
    """Return a PDU of complex symbols, as the Qt constellation sink takes in message mode."""
    return pmt.cons(to_pmt(metadata), to_pmt(np.asarray(symbols, dtype=np.complex64)))


def publish_packet(block: Block, packet: Packet) -> None:
    """Send a packet from those of a block's PACKET_PORTS that lead anywhere."""
    if block.has_subscribers(port := "packets" if packet.crc_ok else "failed"):
        block.publish(port, packet_pdu(packet))
    if packet.symbols is not None and block.has_subscribers("symbols"):
        block.publish("symbols", symbols_pdu(packet.symbols.ravel()[:_MOST_SYMBOLS], transmitter=packet.transmitter))

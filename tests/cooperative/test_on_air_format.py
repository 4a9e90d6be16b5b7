"""A sensor built from docs/on-air-format.md alone, with none of the project's code, must send the same burst."""

import binascii
import itertools
import math
import zlib

import numpy as np
import pytest
from gnuradio.filter import firdes
from py3gpp import nrLDPCEncode

from mimoblind import make_link, make_transmitter


def register(delays, count):
    bits = [1] * max(delays)
    while len(bits) < count:
        bits.append(sum(bits[-delay] for delay in delays) % 2)
    return np.array(bits)


def whitening(stream, count):
    return register([14, 15], 5000 + 1237 * stream + count)[-count:]


def whitened(data, stream):
    return np.unpackbits(np.frombuffer(data, np.uint8)) ^ whitening(stream, 8 * len(data))


def interleaved(coded):
    stride = next(s for s in itertools.count(382 * len(coded) // 1000) if math.gcd(s, len(coded)) == 1)
    return [coded[i * stride % len(coded)] for i in range(len(coded))]


def codeword(data, stream):
    u, taps = [*whitened(data, stream), *[0] * 6], [(0, 2, 3, 5, 6), (0, 1, 2, 3, 6)]
    return interleaved([sum(u[n - d] for d in delays if d <= n) % 2 for n in range(len(u)) for delays in taps])


def qpsk(bits):
    return [complex(1 - 2 * a, 1 - 2 * b) / 2**0.5 for a, b in zip(bits[::2], bits[1::2], strict=True)]


PAYLOAD = bytes(range(128))
HEADER = (1 << 28 | len(PAYLOAD) << 16 | 513).to_bytes(4, "big")
CHECKED = PAYLOAD + zlib.crc32(HEADER + PAYLOAD).to_bytes(4, "little")


def blocks(data, size):
    """Return the header, pilots and `data` in blocks of the space-time code."""
    symbols = qpsk(2 * codeword(HEADER + binascii.crc_hqx(HEADER, 0xFFFF).to_bytes(2, "big"), 0))
    pilots = iter(qpsk(whitening(2, 200)))
    for first in range(0, len(data), 16):
        symbols += [next(pilots), *data[first : first + 16]]
    return np.reshape([*symbols, *itertools.islice(pilots, -len(symbols) % size)], (-1, size))


def burst(sensor, coded_slots):
    gold = register([6, 1], 63) ^ np.roll(register([6, 5, 2, 1], 63), sensor)
    pulse = np.array(firdes.root_raised_cosine(1, 4, 1, 0.35, 49))
    slots = [*1 - 2 * gold, *[0] * 8, *coded_slots]
    return np.convolve(np.kron(slots, [1, 0, 0, 0]), pulse / np.linalg.norm(pulse) / 2)


def test_the_documented_burst_is_the_one_sent():
    slots = [sent for one, two in blocks(qpsk(codeword(CHECKED, 1)), 2) for sent in (two, one.conjugate())]
    assert 63 + 8 + len(slots) == 1309
    sent = make_transmitter(make_link("cooperative"), 1).burst(PAYLOAD, 513)[0]
    assert sent == pytest.approx(burst(1, slots), abs=1e-3)


def test_so_is_that_of_the_last_of_eight_sensors_with_ldpc_and_64qam():
    filled = np.r_[whitened(CHECKED, 1), [-1] * (10 * 112 - 1056)]  # py3gpp marks filler bits with -1
    buffer = nrLDPCEncode(filled[:, None], 2, algo="thangaraj").ravel()
    triples = np.reshape(interleaved(buffer[buffer >= 0][:2112].astype(int)), (-1, 2, 3)) @ [4, 2, 1]
    data = np.array([3, 1, 5, 7, -3, -1, -5, -7])[triples] @ [1, 1j] / 42**0.5
    column = blocks(data, 8)[:, ::-1] * [1, 1, -1, -1, 1, 1, -1, 1]
    link = make_link("cooperative", transmitters=8, fec="ldpc", modulation="64qam")
    expected = burst(7, np.hstack([column, column.conj()]).ravel())
    assert make_transmitter(link, 7).burst(PAYLOAD, 513)[0] == pytest.approx(expected, abs=1e-3)

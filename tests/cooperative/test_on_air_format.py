"""A sensor built from docs/on-air-format.md alone, with none of the project's code, must send the same burst."""

import binascii
import itertools
import math
import zlib

import numpy as np
import pytest
from gnuradio.filter import firdes

from mimoblind import make_link, make_transmitter


def register(delays, count):
    bits = [1] * max(delays)
    while len(bits) < count:
        bits.append(sum(bits[-delay] for delay in delays) % 2)
    return np.array(bits)


def whitening(stream, count):
    return register([14, 15], 5000 + 1237 * stream + count)[-count:]


def codeword(data, stream):
    u = [*np.unpackbits(np.frombuffer(data, np.uint8)) ^ whitening(stream, 8 * len(data)), *[0] * 6]
    taps = [(0, 2, 3, 5, 6), (0, 1, 2, 3, 6)]
    coded = [sum(u[n - d] for d in delays if d <= n) % 2 for n in range(len(u)) for delays in taps]
    stride = next(s for s in itertools.count(382 * len(coded) // 1000) if math.gcd(s, len(coded)) == 1)
    return [coded[i * stride % len(coded)] for i in range(len(coded))]


def qpsk(bits):
    return [complex(1 - 2 * a, 1 - 2 * b) / 2**0.5 for a, b in zip(bits[::2], bits[1::2], strict=True)]


def test_the_documented_burst_is_the_one_sent():
    payload = bytes(range(128))
    header = (1 << 28 | len(payload) << 16 | 513).to_bytes(4, "big")
    symbols = qpsk(2 * codeword(header + binascii.crc_hqx(header, 0xFFFF).to_bytes(2, "big"), 0))
    data = qpsk(codeword(payload + zlib.crc32(header + payload).to_bytes(4, "little"), 1))
    pilots = iter(qpsk(whitening(2, 200)))
    for first in range(0, len(data), 16):
        symbols += [next(pilots), *data[first : first + 16]]
    symbols += [next(pilots)] * (len(symbols) % 2)

    slots = [*1 - 2 * (register([6, 1], 63) ^ np.roll(register([6, 5, 2, 1], 63), 1)), *[0] * 8]
    slots += [sent for one, two in zip(symbols[::2], symbols[1::2], strict=True) for sent in (two, one.conjugate())]
    assert len(slots) == 1309
    pulse = np.array(firdes.root_raised_cosine(1, 4, 1, 0.35, 49))
    burst = np.convolve(np.kron(slots, [1, 0, 0, 0]), pulse / np.linalg.norm(pulse) / 2)
    assert make_transmitter(make_link("cooperative"), 1).burst(payload, 513)[0] == pytest.approx(burst, abs=1e-3)

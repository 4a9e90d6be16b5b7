"""A file from -o is what was sent, or the command says how it is not."""

import io
import os
from contextlib import closing, redirect_stderr, redirect_stdout

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mimoblind import InputError, Packet, make_link
from mimoblind_cli.outputs.packet_output import PacketOutput

LINK = make_link("cooperative", packet_size=4)


def payload(number):
    return number.to_bytes(4, "big")


def data(numbers):
    return b"".join(map(payload, numbers))


def receive(path, arrivals, sent=None, cut_short=False):
    """An arrival is a packet's number, (number, payload), or None for a failed CRC. Return the summary."""
    output = PacketOutput(LINK, False, path, True, require_complete=True)
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as said, closing(output):
        output.expect({} if sent is None else {None: sent})
        output.cut_short = cut_short
        for arrival in arrivals:
            number, content = (arrival, payload(arrival)) if isinstance(arrival, int) else arrival or (0, None)
            output(Packet(sample=0, transmitter=None, sequence=number % 65536, payload=content))
    if "INCOMPLETE" in said.getvalue():
        with pytest.raises(OSError, match="incomplete"):
            output.check()
    else:
        output.check()
    return said.getvalue()


@given(st.lists(st.integers(0, 5), max_size=25))
def test_any_order_with_any_repeats_gives_the_sorted_file_and_a_true_verdict(tmp_path_factory, numbers):
    path = tmp_path_factory.mktemp("out") / "got"
    said = receive(path, numbers, sent=6)
    assert path.read_bytes() == data(sorted(set(numbers))) and os.listdir(path.parent) == ["got"]
    assert ("INCOMPLETE" in said) == (len(set(numbers)) < 6)
    assert ("repeated" in said) == (len(set(numbers)) < len(numbers))


@pytest.mark.parametrize(
    ("arrivals", "keys", "whole", "words"),
    [
        ([2, 3], {}, False, "packets 0 to 1 are missing at the start"),
        ([0, 2, 3, 7], {}, False, "packets 1, 4 to 6 are missing in between"),
        (range(0, 40, 2), {}, False, "19 packets (1, 3, 5, 7, 9, ...) are missing"),
        ([0, 1], {"sent": 3}, False, "packet 2 is missing at the end"),
        ([0, 1, None], {}, False, "the end is missing"),
        ([0, 1], {"cut_short": True}, False, "cut short"),
        ([], {}, False, "no packet arrived"),
        ([0, 1], {}, True, "nothing tells whether packet 1 was the last"),
        ([0, None, 1, None], {"sent": 2}, True, "got: 8 bytes\n"),
        ([0, (1, b"x"), None], {"cut_short": True}, True, "got: 5 bytes\n"),
        ([0, 2, 1, 3], {}, True, "4 good packets, 0 failed\n"),
        ([1, 3, 0, 1, 2, 3], {}, True, "repeated packets left out: 2; late packets put back in order: 2"),
    ],
)
def test_the_summary_names_each_fault(arrivals, keys, whole, words, tmp_path):
    said = receive(tmp_path / "got", arrivals, **keys)
    assert words in said and ("INCOMPLETE" not in said) == whole


@pytest.mark.parametrize("first", [[0, 1, 2], [1, 2], [2]])
def test_a_sender_that_restarts_with_other_data_loses_nothing(first, tmp_path):
    said = receive(tmp_path / "got", [*first, *((n, b"new%d" % n) for n in range(3))])
    assert (tmp_path / "got").read_bytes() == data(first) + b"new0new1new2" and "2 transmissions" in said


def test_the_wrap_of_the_sequence_number_is_no_restart(tmp_path):
    said = receive(tmp_path / "got", [*range(65535), 65536, 65535, 65537], sent=65538)
    assert (tmp_path / "got").read_bytes() == data(range(65538)) and "INCOMPLETE" not in said


def test_standard_output_holds_only_payloads_and_cannot_be_sorted(capsysbinary):
    said = receive("-", [0, 2, 1, 1])
    assert capsysbinary.readouterr().out == data([0, 2, 1]) and "out of order" in said
    with pytest.raises(InputError, match="2 senders cannot share"):
        PacketOutput(make_link("correlative"), False, "-", False)


def test_a_late_packet_is_no_loss_for_the_advice():
    output = PacketOutput(LINK, False, None, False)
    for number in (0, 3, 1, 4):
        output(Packet(sample=0, transmitter=None, sequence=number, payload=b"x"))
    assert (output.missing, output.reception.total("lost"), output.reception.total("good")) == (1, 1, 4)

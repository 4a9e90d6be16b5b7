import re
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mimoblind import InputError, load_link, make_link
from mimoblind.quantities import parse_number, size_text
from mimoblind_cli.main import _parse


@pytest.mark.parametrize(
    ("unit", "number", "spellings"),
    [
        ("Hz", 2_400_000_000, "2.4 GHz|2.4G|2400mhz|2.4e9|2 400 000 000|2_400_000 kHz|2.4\u00a0ghz"),
        ("Hz", 1_920_000, "1.92M|1.92 MS/s|1920ksps|+1.92E6 Hz"),
        ("seconds", 0.02, "20ms|.02|0.02 s|20000 \u00b5s"),
        ("dB", -3.5, "\u22123.5 dB|-3.50db"),
        ("", 1000, "1k|1000.|01000"),
    ],
)
def test_typed_numbers(unit, number, spellings):
    assert {parse_number(text, unit) for text in spellings.split("|")} == {number}


@pytest.mark.parametrize(
    ("text", "unit"),
    [("1m", "Hz"), ("5 MHz", "seconds"), ("2 us", "symbols"), ("0,35", ""), ("1,500", ""), ("2,4 GHz", "Hz"), ("", "")],
)
def test_a_doubtful_number_is_refused_with_forms_that_work(text, unit):
    with pytest.raises(InputError) as refusal:
        parse_number(text, unit)
    forms = re.split(", | or ", re.search(r"Write (?:it as in )?(.*)\.$", str(refusal.value))[1])
    assert all(parse_number(form, unit) > 0 for form in forms)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_printed_number_reads_back(number):
    assert float(parse_number(repr(number))) == number


def test_sizes_are_never_rounded_to_nothing():
    assert [size_text(n) for n in (12, 999_700, 2_014_000, 3e16)] == ["12 bytes", "1 MB", "2.01 MB", "30000 TB"]


def loaded(tmp_path, text):
    (tmp_path / "link.toml").write_text(f'scheme = "cooperative"\n{text}\n')
    return load_link(tmp_path / "link.toml")


def test_a_link_file_takes_typed_numbers_and_bare_words(tmp_path):
    text = 'version = "1"\nsample_rate = 2M # fast\nrolloff = .25\nmax_frequency_offset = "5 kHz"\nfec = none'
    expected = make_link("cooperative", sample_rate=2e6, rolloff=0.25, max_frequency_offset=5e3, fec="none")
    assert loaded(tmp_path, text) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rolloff = 0,25", "rolloff = '0,25' has a comma. Write 0.25"),
        ("max_delay = 2 us", "not a number of symbols"),
        ("packet_size = 1k5", "packet_size = '1k5' is not a number"),
        ('version = "one"', "Write version = 1"),
        ("fec: none", "line 2.*sample_rate = 1e6"),
        ("a." * 20000 + "a = 1", "limit of 500 dots"),
        ('"#".' * 10000 + "a = 1", "limit of 500 dots"),
        ("a = {" + "b . " * 9000 + "b = 1}", "limit of 500 dots"),
        ("[" + "a." * 490 + "a]\n" + "b" * 9 + " = 1", "unknown key 'a'"),
        ("rolloff = " + "[" * 30000, "not valid TOML"),
        ("packet_size = 0x" + "f" * 30000, "packet_size = .* is not allowed"),
        ("fec = '" + "x" * 30000 + "'", "conv, ldpc, none"),
        ("a = 1\n" * 20000, "over 65536 characters"),
        ("# padding\n" * 110_000, "limit of 1048576 bytes"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_or_hostile_link_file_gets_a_short_refusal_in_little_memory(text, message, tmp_path):
    make_link("cooperative")
    tracemalloc.start()
    with pytest.raises(InputError, match=message) as refusal:
        loaded(tmp_path, text)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6 and len(str(refusal.value)) < 600


def test_long_comments_do_not_count_against_a_link_file(tmp_path):
    assert loaded(tmp_path, "# e.g. 0.35\n" * 50_000 + "packet_size = 77").packet_size == 77


def test_flags_take_their_own_unit(capsys):
    words = "rx link.toml a --sample-rate 2.4 MS/s b --shift -100k --start 20ms --frequency 2.4 GHz --packets 1k"
    given = _parse(words.split())
    assert (given.sample_rate, given.shift, given.start, given.frequency) == (2.4e6, -1e5, 0.02, 2.4e9)
    assert (given.packets, given.recordings) == (1000, ["a", "b"])
    given = _parse(["demo", "--offsets", "1kHz", "-.5k", "--snr", "12 dB"])
    assert (given.offsets, given.snr) == ([1000, -500], 12)
    for flag, advice in (("--start=3MHz", "20ms"), ("--packets=2.5", "whole number"), ("--frequency=2,4G", "2.4G")):
        with pytest.raises(SystemExit, match="2"):
            _parse(["rx", "link.toml", flag])
        assert advice in capsys.readouterr().err.splitlines()[-1]

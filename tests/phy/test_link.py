import pytest

from mimoblind import InputError, load_link, make_link
from mimoblind.schemes import SCHEMES
from support import ROOT


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_written_link_reads_back(scheme, tmp_path):
    (tmp_path / "link.toml").write_text(make_link(scheme).to_toml())
    assert load_link(tmp_path / "link.toml") == make_link(scheme)


@pytest.mark.parametrize("path", sorted(ROOT.glob("apps/*.toml")), ids=lambda path: path.name)
def test_the_example_links_load(path):
    assert path.name.startswith(load_link(path).scheme)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_link_reads_the_same_however_an_editor_saved_it(encoding, tmp_path):
    text = 'Scheme = "Cooperative"\r\nSAMPLE_RATE = 1000000\r\nmodulation = "QPSK"\r\npacket_size = 1.28e2'
    (tmp_path / "link.toml").write_bytes(text.encode(encoding))
    assert load_link(tmp_path / "link.toml") == make_link("cooperative")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"transmiters": 2}, "'transmiters'. Did you mean 'transmitters'"),
        ({"transmitters": 9}, "transmitters = 9 .* 1 to 8"),
        ({"modulation": "fsk"}, "bpsk, qpsk, 8psk, 16qam"),
        ({"code": "g4"}, "auto, alamouti"),
        ({"sample_rate": float("nan")}, "sample_rate = nan"),
        ({"packet_size": True}, "whole number"),
        ({"max_frequency_offset": 4e5}, "0 to 250000"),
        ({"version": 2}, "Upgrade"),
    ],
)
def test_a_bad_key_is_refused_with_the_values_allowed(keys, message):
    with pytest.raises(InputError, match=message):
        make_link("cooperative", **keys)

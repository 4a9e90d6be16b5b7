import os
import subprocess

import pytest
from gnuradio.mimoblind.radio import host

from support import ROOT, mimoblind


def plug_in(root, name, vendor, product, number):
    folder = root / "sys/bus/usb/devices" / name
    folder.mkdir(parents=True)
    for file, text in {"idVendor": vendor, "idProduct": product, "busnum": 2, "devnum": number}.items():
        (folder / file).write_text(f"{text}\n")
    return root / f"dev/bus/usb/002/{number:03}"


def test_only_a_usrp_that_may_not_be_opened_is_reported(tmp_path, monkeypatch):
    assert host.forbidden_radios(tmp_path) == []
    allowed, forbidden = plug_in(tmp_path, "2-1", "2500", "0020", 5), plug_in(tmp_path, "2-2", "3923", "7814", 17)
    plug_in(tmp_path, "2-3", "046d", "c077", 9)  # a mouse
    (tmp_path / "sys/bus/usb/devices/2-1:1.0").mkdir()  # an interface, which has no IDs
    monkeypatch.setattr(os, "access", lambda path, mode: path == allowed)  # root may open anything
    assert host.forbidden_radios(tmp_path) == [forbidden]
    monkeypatch.setattr(host, "forbidden_radios", lambda: [forbidden])
    assert f"may not open {forbidden}" in host.why_no_radio()


def test_the_udev_rule_is_found_by_what_it_says(tmp_path):
    rules = tmp_path / "etc/udev/rules.d"
    rules.mkdir(parents=True)
    (rules / "10-other.rules").write_bytes(b'\xff ATTRS{idVendor}=="0bda"')
    assert host.udev_rule(tmp_path) is None
    (rules / "99-lab.rules").write_text('SUBSYSTEMS=="usb", ATTRS{idVendor}=="2500", MODE:="0666"')
    assert host.udev_rule(tmp_path) == rules / "99-lab.rules"


def test_doctor_names_the_missing_image_and_its_remedy(tmp_path):
    for name in host.B2XX_IMAGES[:2]:
        (tmp_path / name).touch()
    report = mimoblind("doctor", env=os.environ | {"UHD_IMAGES_DIR": str(tmp_path)}).stdout
    assert f"note UHD images: {tmp_path} lacks usrp_b210_fpga.bin\n     remedy: " in report
    assert "ok   UHD tools" in report and "ok   USB permissions" in report  # scripts/setup has installed uhd-host
    assert "ok   QT GUI" in report and "ok   SoapySDR: 0.8" in report and "SoapySDR drivers: " in report


@pytest.mark.parametrize("status", [0, 1])
def test_setup_fetches_the_images_and_reloads_the_udev_rules(tmp_path, status):
    scripts = {
        "uhd_images_downloader": f"echo images $*; exit {status}",
        "udevadm": "echo udev $*",
        "sudo": 'exec "$@"',
    }
    for name, script in scripts.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    environment = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}", "UHD_IMAGES_DIR": str(tmp_path)}
    result = subprocess.run([ROOT / "scripts/setup", "--usrp"], env=environment, capture_output=True, text=True)
    assert result.returncode == status and f"images -t b2xx -i {tmp_path}\n" in result.stderr
    assert ("did not download" if status else "udev control --reload-rules") in result.stderr

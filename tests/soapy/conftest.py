"""These tests run the real SoapySDR library and gr-soapy on emulated radios."""

import pytest

from soapy.emulation import SoapyBench, build_module
from usrp.emulation import isolation


@pytest.fixture(scope="session")
def module_folder(tmp_path_factory):
    if isolation() is None:
        pytest.skip("SoapySDR's search for devices can broadcast, and this user may not make a network namespace")
    return build_module(tmp_path_factory.mktemp("soapy"))


@pytest.fixture
def bench(module_folder, tmp_path):
    with SoapyBench(module_folder, tmp_path) as bench:
        yield bench

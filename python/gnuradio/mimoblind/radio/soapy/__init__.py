"""Radios that SoapySDR drives: RTL-SDR, Airspy, HackRF, Pluto, LimeSDR, bladeRF and others."""

id: mimoblind_soapy_radio
label: Soapy Radio
category: '[MIMO Blind]/Radio'
flags: [show_id, python]

parameters:
- {id: device, label: Device arguments, dtype: string, default: ''}
- {id: sample_rate, label: Sample rate (S/s), dtype: real, default: link.sample_rate}
- {id: frequency, label: Frequency (Hz), dtype: real, default: '0'}
- {id: receive, label: Receive channels, dtype: int, default: '1'}
- {id: transmit, label: Transmit channels, dtype: int, default: '0'}
- {id: rx_gain, label: Receive gain (dB), dtype: real_vector, default: '20', hide: '${ ''none'' if receive else ''all'' }'}
- {id: tx_gain, label: Transmit gain (dB), dtype: real_vector, default: '0', hide: '${ ''none'' if transmit else ''all'' }'}
- {id: rx_antenna, label: Receive ports, dtype: string, default: '', hide: part}
- {id: tx_antenna, label: Transmit ports, dtype: string, default: '', hide: part}
- {id: lo_offset, label: LO offset (Hz), dtype: raw, default: None, hide: part}
- {id: clock_source, label: Clock source, dtype: string, default: internal, options: [internal, external, gpsdo], hide: part}

# The editor opens no radio. It needs only the numbers of ports.
value: '${ dict(receive=receive, transmit=transmit) }'

asserts:
- |-
  ${ mimoblind.companion.check(
    lambda: mimoblind.companion.require(receive or transmit, 'Give the radio a receive or a transmit channel.'),
    receive=(receive, 0, 256), transmit=(transmit, 0, 256)) }

templates:
  imports: from gnuradio import mimoblind
  var_make: |-
    self.${id} = ${id} = mimoblind.soapy_radio(${sample_rate}, mimoblind.required_frequency(${frequency}), ${receive}, ${transmit}, ${device}, rx_gain=${rx_gain}, tx_gain=${tx_gain}, rx_antenna=${rx_antenna}, tx_antenna=${tx_antenna}, lo_offset=${lo_offset}, clock_source=${clock_source})
  callbacks:
  - self.${id}.set_rx_gain(${rx_gain})
  - self.${id}.set_tx_gain(${tx_gain})
  - self.${id}.keep('frequency', ${frequency})
  - self.${id}.keep('lo_offset', ${lo_offset})

documentation: |
  A SoapySDR radio, such as an RTL-SDR, Airspy, HackRF, Pluto, LimeSDR or bladeRF, brought up as the mimoblind commands do it. Give it the ID radio, and put Soapy Receive and Soapy Transmit on the canvas for its streams.

  It checks the rate, the frequency and the gains before anything is sent, and ends the flowgraph with one message if the radio cannot do as asked. It puts the LO, with its DC spike and IQ image, beside the band. For that, all but a LimeSDR run at a multiple of the sample rate.

  Parameters:
      Device arguments: SoapySDR's, such as driver=rtlsdr; empty for the first radio that is found
      Sample rate: the link's. The radio must have it, or a multiple of it.
      Frequency: the centre. Use only one that you are allowed to transmit on. While it is 0, no radio is opened.
      Receive channels, Transmit channels: 0 to 2 each, as the radio has them. A HackRF does only one of the two.
      Gains: overall, one for all channels or a list. They follow a QT GUI Range; the other settings are fixed while it runs.
      Ports: such as LNAW, or a list with commas; empty for the driver's default
      LO offset: None for half the sample rate or more; 0 leaves the LO in the middle and saves CPU time
      Clock source: internal, or external for 10 MHz at a LimeSDR or bladeRF

file_format: 1

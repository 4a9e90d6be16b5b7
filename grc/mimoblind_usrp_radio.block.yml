id: mimoblind_usrp_radio
label: USRP Radio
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
- {id: subdev, label: Subdevices, dtype: string, default: '', hide: part}
- {id: lo_offset, label: LO offset (Hz), dtype: raw, default: None, hide: part}
- {id: clock_source, label: Clock source, dtype: string, default: internal, options: [internal, external, gpsdo], hide: part}
- {id: time_source, label: Time source, dtype: string, default: internal, options: [internal, external, gpsdo], hide: part}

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
    self.${id} = ${id} = mimoblind.usrp_radio(${sample_rate}, mimoblind.required_frequency(${frequency}), ${receive}, ${transmit}, ${device}, rx_gain=${rx_gain}, tx_gain=${tx_gain}, rx_antenna=${rx_antenna}, tx_antenna=${tx_antenna}, subdev=${subdev}, lo_offset=${lo_offset}, clock_source=${clock_source}, time_source=${time_source})
  callbacks:
  - self.${id}.set_rx_gain(${rx_gain})
  - self.${id}.set_tx_gain(${tx_gain})
  - self.${id}.keep('frequency', ${frequency})
  - self.${id}.keep('lo_offset', ${lo_offset})

documentation: |
  A USRP, brought up through gr-uhd as the mimoblind commands do it. Give it the ID radio, and put USRP Receive and USRP Transmit on the canvas for its streams.

  It checks the rate, the frequency, the gains and the locks before anything is sent, and ends the flowgraph with one message if the radio cannot do as asked. It fits the LO offset to the master clock, sets the radio's time to UTC, and opens the idle channel that a B210 needs beside two in the other direction.

  Parameters:
      Device arguments: UHD's, such as serial=31A3B2C; empty for any USRP
      Sample rate: the link's
      Frequency: the centre. Use only one that you are allowed to transmit on. While it is 0, no radio is opened.
      Receive channels, Transmit channels: 0 to 256 each; a B210 has 2
      Gains: one for all channels, or a list. They follow a QT GUI Range; the other settings are fixed while it runs.
      Ports: such as RX2, or a list with commas; empty for the radio's default
      Subdevices: such as A:A A:B; empty for the radio's default
      LO offset: None for the sample rate, up to 8 MHz, or as much as fits
      Clock source, Time source: internal, external or gpsdo. With a PPS, the time is set on its edge.

file_format: 1

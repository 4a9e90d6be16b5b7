id: mimoblind_soapy_receive
label: Soapy Receive
category: '[MIMO Blind]/Radio'
flags: [python, throttle]

parameters:
- {id: radio, label: Radio, dtype: raw, default: radio, hide: part}

outputs:
- {label: rx, domain: stream, dtype: complex, multiplicity: '${ max(radio[''receive''], 1) if isinstance(radio, dict) else 8 }'}

asserts:
- |-
  ${ mimoblind.companion.check(lambda: mimoblind.companion.require(
    isinstance(radio, dict) and radio['receive'] > 0, 'Radio must be the ID of a Soapy Radio block with a receive channel.')) }

templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.soapy_receive(${radio})

documentation: |
  The receive channels of a Soapy Radio, at its sample rate. Where the LO is beside the band, they are flat to 0.4 of that rate either way. If samples cease it says so and ends its streams. Use one per radio.

  Outputs:
      rx: one stream per channel, with rx_time, rx_rate and rx_freq tags at the start and after each overflow. Where the radio has no clock, the first rx_time is this computer's and a gap has none.

  Parameters:
      Radio: a Soapy Radio block's ID

file_format: 1

id: mimoblind_usrp_receive
label: USRP Receive
category: '[MIMO Blind]/Radio'
flags: [python, throttle]

parameters:
- {id: radio, label: Radio, dtype: raw, default: radio, hide: part}

outputs:
- {label: rx, domain: stream, dtype: complex, multiplicity: '${ max(radio[''receive''], 1) if isinstance(radio, dict) else 8 }'}

asserts:
- |-
  ${ mimoblind.companion.check(lambda: mimoblind.companion.require(
    isinstance(radio, dict) and radio['receive'] > 0, 'Radio must be the ID of a USRP Radio block with a receive channel.')) }

templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.usrp_receive(${radio})

documentation: |
  The receive channels of a USRP Radio. They start on the same sample, half a second after the flowgraph. If samples cease it starts the stream again, and if that fails it says why and ends its streams. Use one per radio.

  Outputs:
      rx: one stream per channel, with gr-uhd's rx_time, rx_rate and rx_freq tags at the start and after each overflow

  Parameters:
      Radio: a USRP Radio block's ID

file_format: 1

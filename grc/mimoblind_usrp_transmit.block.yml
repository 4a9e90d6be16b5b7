id: mimoblind_usrp_transmit
label: USRP Transmit
category: '[MIMO Blind]/Radio'
flags: [python, throttle]

parameters:
- {id: radio, label: Radio, dtype: raw, default: radio, hide: part}

inputs:
- {label: tx, domain: stream, dtype: complex, multiplicity: '${ max(radio[''transmit''], 1) if isinstance(radio, dict) else 8 }'}

outputs:
- {id: async_msgs, domain: message, optional: true}

asserts:
- |-
  ${ mimoblind.companion.check(lambda: mimoblind.companion.require(
    isinstance(radio, dict) and radio['transmit'] > 0, 'Radio must be the ID of a USRP Radio block with a transmit channel.')) }

templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.usrp_transmit(${radio})

documentation: |
  The transmit channels of a USRP Radio. A burst goes at its tx_time. One that has none goes a tenth of a second after it arrives, or after the burst before it, on all channels together. Use one per radio.

  Inputs:
      tx: one stream per channel. The packet_len tags on the first mark the bursts of all, and samples between bursts are dropped. A burst may have up to 16,777,216 samples.

  Output:
      async_msgs: gr-uhd's reports of late and broken bursts

  Parameters:
      Radio: a USRP Radio block's ID

file_format: 1

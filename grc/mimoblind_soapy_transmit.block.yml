id: mimoblind_soapy_transmit
label: Soapy Transmit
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
    isinstance(radio, dict) and radio['transmit'] > 0, 'Radio must be the ID of a Soapy Radio block with a transmit channel.')) }

templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.soapy_transmit(${radio})

documentation: |
  The transmit channels of a Soapy Radio. Unlike the in-tree Soapy Sink, it sends a burst at its tx_time, if the radio has hardware time and a receive channel open. A burst that has no tx_time goes as soon as it can. Any other radio is sent zeros between bursts, and its tx_time counts from the first of those. Use one per radio.

  Inputs:
      tx: one stream per channel. The packet_len tags on the first mark the bursts of all, and samples between bursts are dropped. I and Q are clipped to 1.

  Output:
      async_msgs: reports of late and broken bursts, in gr-uhd's form

  Parameters:
      Radio: a Soapy Radio block's ID

file_format: 1

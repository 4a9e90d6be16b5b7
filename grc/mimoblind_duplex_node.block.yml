id: mimoblind_duplex_node
label: Duplex Node
category: '[MIMO Blind]/Duplex'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link}
- {id: lead, label: Lead (s), dtype: real, default: '0'}
- {id: gap, label: Gap (samples), dtype: int, default: '1000', hide: part}

inputs:
- {label: rx, domain: stream, dtype: complex, multiplicity: '${ getattr(link, "receive_antennas", 4) }'}
- {id: send, domain: message, optional: true}

outputs:
- {label: tx, domain: stream, dtype: complex, multiplicity: '${ getattr(link, "transmit_antennas", 2) }'}
- {id: packets, domain: message, optional: true}
- {id: failed, domain: message, optional: true}
- {id: symbols, domain: message, optional: true}
- {id: interference, domain: message, optional: true}

asserts:
- ${ mimoblind.companion.check_with(link, 'duplex', lead=(lead, 0, 10), gap=(gap, 0, 1000000000)) }

templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.duplex.node(${link}, gap=${gap}, lead=${lead})
  callbacks:
  - "update(**{'link': ${ str(link).replace('.replace(', ' .replace(') }})"

documentation: |
  One end of a full-duplex link. It sends packets, and meanwhile cancels its own signal and decodes the other end's. The two ends use the same link but for its key node, which is 0 at one and 1 at the other.

  On a radio, isolate the transmit antenna from the receive antenna first: the receiver can be destroyed. docs/duplex.md gives the figures.

  Inputs:
      rx: one stream per receive antenna
      send: PDUs of 1 to packet_size bytes

  Outputs:
      tx: one stream per transmit antenna, with a packet_len tag on each burst
      packets, failed, symbols, interference: as from Duplex Receiver. The other end is always transmitter 1.

  Parameters:
      Link: a Duplex Link or Link File block's ID
      Lead: 0 for a simulation. The output then runs without pause, so put a Throttle after it. For a USRP, how far ahead to schedule each burst, such as 0.1. Bursts are then padded, and carry a tx_time for USRP Transmit that follows the rx_time from USRP Receive.
      Gap: least silence between bursts

file_format: 1

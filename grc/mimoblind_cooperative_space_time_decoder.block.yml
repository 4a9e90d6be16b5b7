id: mimoblind_cooperative_space_time_decoder
label: Space-Time Decoder
category: '[MIMO Blind]/Cooperative/Stages'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link}
- {id: bare_symbols, label: Bare symbols, dtype: int, default: '0'}

inputs:
- {domain: stream, dtype: complex, multiplicity: '${ getattr(link, "receive_antennas", 8) }'}

outputs:
- {domain: stream, dtype: complex}
- {id: packets, domain: message, optional: true}
- {id: failed, domain: message, optional: true}

asserts:
- ${ link.scheme == 'cooperative' }
- ${ 0 <= bare_symbols <= 100000 }

templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.cooperative.space_time_decoder(${link}, ${bare_symbols})

documentation: |
  Tracks each sensor's phase and timing through a burst, and equalises the sensors jointly.

  Inputs:
      The GSIC Estimator's streams.

  Outputs:
      The payload's equalised symbols, with a packet_len tag on each burst.
      packets, failed: PDUs as from the Cooperative Collector, when Bare symbols is 0.

  Parameters:
      Link: a Cooperative Link or Link File block's ID
      Bare symbols: 0 for bursts from the Cooperative Framer. For your own symbols, their number in a burst; they must have the link's modulation.

file_format: 1

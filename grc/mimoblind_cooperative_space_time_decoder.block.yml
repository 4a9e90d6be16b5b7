id: mimoblind_cooperative_space_time_decoder
label: Space-Time Decoder
category: '[MIMO Blind]/Cooperative/Stages'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link}
- {id: bare_symbols, label: Bare symbols, dtype: int, default: '0'}
- {id: constellation, label: Constellation, dtype: raw, default: None, hide: '${ "part" if constellation is None else "none" }'}

inputs:
- {label: rx, domain: stream, dtype: complex, multiplicity: '${ getattr(link, "receive_antennas", 8) }'}

outputs:
- {label: symbols, domain: stream, dtype: complex}
- {id: packets, domain: message, optional: true}
- {id: failed, domain: message, optional: true}

asserts:
- |-
  ${ mimoblind.companion.check_with(link, 'cooperative', lambda: mimoblind.cooperative.decoded_alphabet(link, bare_symbols, constellation), bare_symbols=(bare_symbols, 0, 100000)) }

templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.cooperative.space_time_decoder(${link}, ${bare_symbols}, constellation=${constellation})
  callbacks:
  - "update(**{'link': ${ str(link).replace('.replace(', ' .replace(') }})"
  - "update(**{'bare_symbols': ${bare_symbols}})"
  - "update(**{'constellation': ${constellation}})"

documentation: |
  Tracks each sensor's phase and timing through a burst, and equalises the sensors jointly.

  Inputs:
      The GSIC Estimator's streams.

  Outputs:
      The payload's equalised symbols, with a packet_len tag on each burst.
      packets, failed: PDUs as from the Cooperative Collector, when Bare symbols is 0.

  Parameters:
      Link: a Cooperative Link or Link File block's ID
      Bare symbols: 0 for bursts from the Cooperative Framer. For your own symbols, their number in a burst, up to 100000.
      Constellation: None for the link's modulation, or a Constellation Object's ID. The symbols are sent and returned at its own power. Bare symbols may have up to 256 points.

file_format: 1

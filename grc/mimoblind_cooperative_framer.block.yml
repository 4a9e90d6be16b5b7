id: mimoblind_cooperative_framer
label: Cooperative Framer
category: '[MIMO Blind]/Cooperative/Stages'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link}
- {id: constellation, label: Constellation, dtype: raw, default: None, hide: '${ "part" if constellation is None else "none" }'}

inputs:
- {id: packets, domain: message}

outputs:
- {label: symbols, domain: stream, dtype: complex}

asserts:
- |-
  ${ mimoblind.companion.check_with(link, 'cooperative', lambda: mimoblind.cooperative.framed_with(link, constellation)) }

templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.cooperative.framer(${link}, constellation=${constellation})
  callbacks:
  - "update(**{'link': ${ str(link).replace('.replace(', ' .replace(') }})"
  - "update(**{'constellation': ${constellation}})"

documentation: |
  Turns a packet into the symbols that all sensors share: header, CRC-32, whitening, code, constellation and pilots.

  Input:
      packets: PDUs of 1 to packet_size bytes. The metadata may give sequence.

  Output:
      Symbols, of unit mean power unless Constellation has another, with a packet_len tag on each burst.

  Parameters:
      Link: a Cooperative Link or Link File block's ID
      Constellation: None for the link's modulation, or a Constellation Object's ID. It has 2, 4, 8, 16 or 64 points and carries the payload; give the decoder the same.

file_format: 1

id: mimoblind_cooperative_space_time_encoder
label: Space-Time Encoder
category: '[MIMO Blind]/Cooperative/Stages'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link}
- {id: index, label: Sensor number, dtype: int, default: '0'}
- {id: length_key, label: Length tag, dtype: string, default: packet_len, hide: part}

inputs:
- {label: symbols, domain: stream, dtype: complex}

outputs:
- {label: slots, domain: stream, dtype: complex}

asserts:
- |-
  ${ mimoblind.companion.check_with(link, 'cooperative', index=index) }

templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.cooperative.space_time_encoder(${link}, ${index}, ${length_key})
  callbacks:
  - "update(**{'link': ${ str(link).replace('.replace(', ' .replace(') }})"
  - "update(**{'index': ${index}})"
  - "update(**{'length_key': ${length_key}})"

documentation: |
  Sends one sensor's column of the link's orthogonal code: none, Alamouti, G3, G4, H3 or H4.

  Input:
      A tagged stream of symbols, from the Cooperative Framer or from in-tree blocks. Zeros fill the last block of the code.

  Output:
      A tagged stream, one item per time slot.

  Parameters:
      Link: a Cooperative Link or Link File block's ID; its transmitters and code choose the code
      Sensor number: the column, 0 to transmitters - 1
      Length tag: the name of the tag that gives a burst's length

file_format: 1

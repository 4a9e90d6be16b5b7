id: mimoblind_cooperative_training_inserter
label: Gold Training Inserter
category: '[MIMO Blind]/Cooperative/Stages'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link}
- {id: index, label: Sensor number, dtype: int, default: '0'}
- {id: tail, label: Tail (symbols), dtype: int, default: '12'}
- {id: length_key, label: Length tag, dtype: string, default: packet_len, hide: part}

inputs:
- {label: slots, domain: stream, dtype: complex}

outputs:
- {label: burst, domain: stream, dtype: complex}

asserts:
- |-
  ${ mimoblind.companion.check_with(link, 'cooperative', index=index, tail=(tail, 0, 16777216)) }

templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.cooperative.training_inserter(${link}, ${index}, ${tail}, ${length_key})
  callbacks:
  - "update(**{'link': ${ str(link).replace('.replace(', ' .replace(') }})"
  - "update(**{'index': ${index}})"
  - "update(**{'tail': ${tail}})"
  - "update(**{'length_key': ${length_key}})"

documentation: |
  Puts one sensor's Gold code, and 8 silent slots, before each burst. Follow it with a root-raised-cosine Interpolating FIR Filter.

  Input:
      A tagged stream from the Space-Time Encoder.

  Output:
      A tagged stream, one item per time slot.

  Parameters:
      Link: a Cooperative Link or Link File block's ID; its training_length sets the code's length
      Sensor number: which Gold code, 0 to transmitters - 1
      Tail: zeros after the burst. 12 flush the pulse filter; more make a gap.
      Length tag: the name of the tag that gives a burst's length

file_format: 1

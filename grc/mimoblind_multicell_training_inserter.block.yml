id: mimoblind_multicell_training_inserter
label: Short-Training Inserter
category: '[MIMO Blind]/Multicell/Stages'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link}
- {id: index, label: User number, dtype: int, default: '0'}
- {id: tail, label: Tail (symbols), dtype: int, default: '0', hide: part}
- {id: length_key, label: Length tag, dtype: string, default: packet_len, hide: part}
- {id: constellation, label: Constellation, dtype: raw, default: None, hide: '${ "part" if constellation is None else "none" }'}

inputs: [{label: symbols, domain: stream, dtype: complex}]
outputs: [{label: burst, domain: stream, dtype: complex}]

asserts:
- |-
  ${ mimoblind.companion.check_with(link, 'multicell', lambda: mimoblind.multicell.checked_constellation(link, constellation), index=index, tail=(tail, 0, 16777216)) }

templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.multicell.training_inserter(${link}, ${index}, ${tail}, ${length_key}, constellation=${constellation})
  callbacks:
  - "update(**{'link': ${ str(link).replace('.replace(', ' .replace(') }})"
  - "update(**{'index': ${index}})"
  - "update(**{'tail': ${tail}})"
  - "update(**{'length_key': ${length_key}})"
  - "update(**{'constellation': ${constellation}})"

documentation: |
  Puts one user's short training before each burst. The base station needs it only to name the user and settle its phase.

  Input:
      A tagged stream of symbols of the link's modulation, or of Constellation.

  Output:
      A tagged stream, one item per symbol.

  Parameters:
      Link: a Multicell Link or Link File block's ID; its cell and training_length set the training. For a user of another cell, write link.replace(cell=1).
      User number: 0 to transmitters - 1, different for each user of a cell
      Tail: zeros after the burst; 12 flush a pulse filter
      Length tag: the name of the tag that gives a burst's length
      Constellation: None for the link's modulation, or a Constellation Object's ID. It is checked against the training, which is the link's and at unit power.

file_format: 1

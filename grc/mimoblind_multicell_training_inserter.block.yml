id: mimoblind_multicell_training_inserter
label: Short-Training Inserter
category: '[MIMO Blind]/Multicell/Stages'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link}
- {id: index, label: User number, dtype: int, default: '0'}
- {id: tail, label: Tail (symbols), dtype: int, default: '0', hide: part}
- {id: length_key, label: Length tag, dtype: string, default: packet_len, hide: part}

inputs: [{domain: stream, dtype: complex}]
outputs: [{domain: stream, dtype: complex}]

asserts:
- ${ link.scheme == 'multicell' }
- ${ 0 <= index < link.transmitters }
- ${ tail >= 0 }

templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.multicell.training_inserter(${link}, ${index}, ${tail}, ${length_key})

documentation: |
  Puts one user's short training before each burst. The base station needs it only to name the user and settle its phase.

  Input:
      A tagged stream of symbols of the link's modulation, at unit mean power.

  Output:
      A tagged stream, one item a symbol.

  Parameters:
      Link: a Multicell Link or Link File block's ID; its cell and training_length set the training. For a user of another cell, write link.replace(cell=1).
      User number: from 0, different for each user of a cell
      Tail: zeros after the burst; 12 flush a pulse filter
      Length tag: the name of the tag that gives a burst's length

file_format: 1

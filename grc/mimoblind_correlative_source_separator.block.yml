id: mimoblind_correlative_source_separator
label: Source Separator (MLSE)
category: '[MIMO Blind]/Correlative/Stages'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link}
- id: soft
  label: Output
  dtype: enum
  options: ['False', 'True']
  option_labels: [Decisions, Equalised symbols]
  default: 'False'
- {id: length_key, label: Length tag, dtype: string, default: packet_len, hide: part}

inputs:
- {domain: stream, dtype: complex, vlen: '${ 2 * getattr(link, "receive_antennas", 2) }'}

outputs:
- {domain: stream, dtype: complex, multiplicity: '${ getattr(link, "transmitters", 8) }'}

asserts:
- ${ link.scheme == 'correlative' }

templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.correlative.source_separator(${link}, ${soft}, ${length_key})

documentation: |
  Separates the users with the channel that the Blind Channel Estimator found, and undoes each correlative filter by maximum-likelihood sequence estimation.

  Input:
      Tagged bursts from the Blind Channel Estimator.

  Outputs:
      One tagged stream a user, in the order of their numbers, one item a symbol. In each burst a user's symbols have an unknown rotation (a multiple of 90 degrees for QPSK, 180 for BPSK) and a delay of a few symbols, and the few at its ends are unreliable. The Correlative Receiver settles all three.
      A user that failed gives zeros, and 0 at its place in the burst's correlative_ok tag.

  Parameters:
      Link: the link that the estimator has
      Output: the decided white symbols, or the coloured symbols before any decision, for a constellation plot
      Length tag: the name of the tag that gives a burst's length

file_format: 1

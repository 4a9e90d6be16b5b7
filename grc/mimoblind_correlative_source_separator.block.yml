id: mimoblind_correlative_source_separator
label: Source Separator (MLSE)
category: '[MIMO Blind]/Correlative/Stages'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link}
- id: soft
  label: Output
  dtype: bool
  options: ['False', 'True']
  option_labels: [Decisions, Equalised symbols]
  default: 'False'
- {id: length_key, label: Length tag, dtype: string, default: packet_len, hide: part}
- {id: constellation, label: Constellation, dtype: raw, default: None, hide: '${ "part" if constellation is None else "none" }'}

inputs:
- {label: blocks, domain: stream, dtype: complex, vlen: '${ 2 * getattr(link, "receive_antennas", 2) }'}

outputs:
- {label: user, domain: stream, dtype: complex, multiplicity: '${ getattr(link, "transmitters", 8) }'}

asserts:
- |-
  ${ mimoblind.companion.check_with(link, 'correlative', lambda: mimoblind.correlative.checked_constellation(link, constellation)) }

templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.correlative.source_separator(${link}, ${soft}, ${length_key}, constellation=${constellation})
  callbacks:
  - "update(**{'link': ${ str(link).replace('.replace(', ' .replace(') }})"
  - "update(**{'soft': ${soft}})"
  - "update(**{'length_key': ${length_key}})"
  - "update(**{'constellation': ${constellation}})"

documentation: |
  Separates the users with the channel that the Blind Channel Estimator found, and undoes each correlative filter by maximum-likelihood sequence estimation.

  Input:
      Tagged bursts from the Blind Channel Estimator.

  Outputs:
      One tagged stream per user, in the order of their numbers, one item per symbol. In each burst a user's symbols have an unknown rotation (a multiple of 90 degrees for QPSK, 180 for BPSK) and a delay of a few symbols, and the few at its ends are unreliable. The Correlative Receiver settles all three.
      A user that failed gives zeros, and 0 at its place in the burst's correlative_ok tag.

  Parameters:
      Link: the link that the estimator has
      Output: the decided white symbols, or the coloured symbols before any decision, for a constellation plot
      Length tag: the name of the tag that gives a burst's length
      Constellation: None for the link's modulation, or a Constellation Object's ID. Give the estimator's; the decisions are its points.

file_format: 1

id: mimoblind_multicell_linear_detector
label: Linear Detector
category: '[MIMO Blind]/Multicell/Stages'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link}
- id: detector
  label: Detector
  dtype: string
  default: mmse
  options: [mmse, zf, mrc]
  option_labels: [MMSE, Zero forcing, Maximum ratio]
- id: vector
  label: Antennas
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: [One stream per antenna, One vector stream]
  hide: part
- {id: length_key, label: Length tag, dtype: string, default: packet_len, hide: part}

inputs:
- label: data
  domain: stream
  dtype: complex
  vlen: ${ (link.receive_antennas if hasattr(link, "scheme") else 8) if vector else 1 }
  multiplicity: ${ 1 if vector else (link.receive_antennas if hasattr(link, "scheme") else 8) }

outputs:
- {label: user, domain: stream, dtype: complex, multiplicity: '${ getattr(link, "transmitters", 16) }'}

asserts:
- |-
  ${ mimoblind.companion.check_with(link, 'multicell', lambda: mimoblind.multicell.one_of('detector', detector, mimoblind.multicell.DETECTORS)) }

templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.multicell.linear_detector(${link}, ${detector}, ${vector}, ${length_key})
  callbacks:
  - "update(**{'link': ${ str(link).replace('.replace(', ' .replace(') }})"
  - "update(**{'detector': ${detector}})"
  - "update(**{'length_key': ${length_key}})"

documentation: |
  Combines the antennas into each home user's symbols, and removes each one's carrier offset.

  Input:
      Tagged bursts from EVD/ILSP Estimator. Your own estimator will do, if each burst has a multicell_estimate tag: a dictionary of channel (a complex vector, antenna by antenna) and, if known, others, offset, noise_var and symbol_power.

  Outputs:
      A tagged stream for each user, of unsliced symbols at the constellation's scale, ready for Constellation Decoder.

  Parameters:
      Link: a Multicell Link or Link File block's ID
      Detector: MMSE and zero forcing also suppress the other cells' users that the tag lists; maximum ratio suppresses no one, and suits only very large arrays
      Antennas: one vector stream for a large array, or separate streams
      Length tag: the name of the tag that gives a burst's length

file_format: 1

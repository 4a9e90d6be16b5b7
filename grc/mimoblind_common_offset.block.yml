id: mimoblind_common_offset
label: Common Offset
category: '[MIMO Blind]/Radio'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link}
- {id: max_offset, label: Largest offset (Hz), dtype: real, default: 50e3}
- {id: vector, label: Input and output, dtype: bool, default: 'False', options: ['False', 'True'], option_labels: [One stream per antenna, One vector stream], hide: part}
- {id: live, label: When behind, dtype: bool, default: 'True', options: ['False', 'True'], option_labels: ['Wait (file, simulation)', Skip the search (radio)], hide: part}

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: '${ getattr(link, "receive_antennas", 8) if vector else 1 }'
  multiplicity: '${ 1 if vector else getattr(link, "receive_antennas", 8) }'

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: '${ getattr(link, "receive_antennas", 8) if vector else 1 }'
  multiplicity: '${ 1 if vector else getattr(link, "receive_antennas", 8) }'

asserts:
- ${ mimoblind.companion.check_common_offset(link, max_offset) }

templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.common_offset(${link}, ${max_offset}, vector=${vector}, live=${live})
  callbacks:
  - "update(**{'link': ${ str(link).replace('.replace(', ' .replace(') }})"
  - "update(**{'max_offset': ${max_offset}})"
  - "update(**{'live': ${live}})"

documentation: |
  Removes the large carrier offset that a cheap radio's crystal gives to all transmitters, so that the receiver behind it can search narrowly. It searches widely until one packet decodes, and passes that packet on too. Every two seconds it measures another, to follow drift. It prints the offset, and the receiver then reports only what is left.

  The transmitters must lie within the link's max_frequency_offset of each other. It does not suit duplex.

  Inputs:
      in: one stream per receive antenna

  Outputs:
      out: the same streams and tags, shifted. While it searches they come about 70,000 samples later, or more for long bursts.

  Parameters:
      Link: the ID of the receiver's Link or Link File block
      Largest offset: either way, up to a quarter of the sample rate. For two crystals of 25 ppm, give 50e-6 times the frequency.
      Input and output: separate streams, or one vector stream
      When behind: hold the source up, or pass samples on unsearched so that a radio does not overflow

file_format: 1

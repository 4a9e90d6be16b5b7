id: mimoblind_multicell_estimator
label: EVD/ILSP Estimator
category: '[MIMO Blind]/Multicell/Stages'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link}
- {id: data_symbols, label: Data symbols, dtype: int, default: '0'}
- id: vector
  label: Antennas
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: [One stream per antenna, One vector stream]
  hide: part
- {id: length_key, label: Length tag, dtype: string, default: packet_len, hide: part}
- {id: constellation, label: Constellation, dtype: raw, default: None, hide: '${ "part" if constellation is None else "none" }'}

inputs:
- label: rx
  domain: stream
  dtype: complex
  vlen: ${ (link.receive_antennas if hasattr(link, "scheme") else 8) if vector else 1 }
  multiplicity: ${ 1 if vector else (link.receive_antennas if hasattr(link, "scheme") else 8) }

outputs:
- label: data
  domain: stream
  dtype: complex
  vlen: ${ (link.receive_antennas if hasattr(link, "scheme") else 8) if vector else 1 }
  multiplicity: ${ 1 if vector else (link.receive_antennas if hasattr(link, "scheme") else 8) }
- {id: estimates, domain: message, optional: true}

asserts:
- |-
  ${ mimoblind.companion.check_with(link, 'multicell', lambda: mimoblind.multicell.checked_constellation(link, constellation), lambda: mimoblind.multicell.check_data_symbols(link, data_symbols)) }

templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.multicell.estimator(${link}, ${data_symbols}, ${vector}, ${length_key}, constellation=${constellation})
  callbacks:
  - "update(**{'link': ${ str(link).replace('.replace(', ' .replace(') }})"
  - "update(**{'data_symbols': ${data_symbols}})"
  - "update(**{'length_key': ${length_key}})"
  - "update(**{'constellation': ${constellation}})"

documentation: |
  Estimates the home users' channels in each burst by the link's method: refined, the paper's evd or evd_ilsp, or the baselines pilot and pilot_ilsp. Follow it with Linear Detector.

  Input:
      The antennas after the matched filter, one item per symbol, at any scale. A burst is the training, then the data.

  Outputs:
      The antennas without the training, as tagged bursts. A multicell_estimate tag on each holds channel (antenna by antenna), offset (cycles per symbol), noise_var and symbol_power. The refined method adds others, the channels of other cells' users, and explained, which is false if the fit leaves more than noise.
      estimates: the same dictionary, as a message

  Parameters:
      Link: a Multicell Link or Link File block's ID; its method, rule, home_snrs, other_snrs and max_frequency_offset apply
      Data symbols: 0 to take bursts from length tags; otherwise the stream is cut into bursts of the training and this many symbols, from 2 * transmitters to 100000
      Antennas: one vector stream for a large array, or separate streams
      Length tag: the name of the tag that gives a burst's length
      Constellation: None for the link's modulation, or a Constellation Object's ID. Linear Detector then gives its points, at its power. Its shape must repeat 2, 4 or 8 times in a full turn.

file_format: 1

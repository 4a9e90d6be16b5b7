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
  option_labels: [One stream an antenna, One vector stream]
  hide: part
- {id: length_key, label: Length tag, dtype: string, default: packet_len, hide: part}

inputs:
- domain: stream
  dtype: complex
  vlen: ${ (link.receive_antennas if hasattr(link, "scheme") else 8) if vector else 1 }
  multiplicity: ${ 1 if vector else (link.receive_antennas if hasattr(link, "scheme") else 8) }

outputs:
- domain: stream
  dtype: complex
  vlen: ${ (link.receive_antennas if hasattr(link, "scheme") else 8) if vector else 1 }
  multiplicity: ${ 1 if vector else (link.receive_antennas if hasattr(link, "scheme") else 8) }
- {id: estimates, domain: message, optional: true}

asserts:
- ${ link.scheme == 'multicell' }
- ${ data_symbols == 0 or 2 * link.transmitters <= data_symbols <= 100000 }

templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.multicell.estimator(${link}, ${data_symbols}, ${vector}, ${length_key})

documentation: |
  Estimates the home users' channels in each burst by the link's method: refined, the paper's evd or evd_ilsp, or the baselines pilot and pilot_ilsp. Follow it with Linear Detector.

  Input:
      The antennas after the matched filter, one item a symbol, at any scale. A burst is the training, then the data.

  Outputs:
      The antennas without the training, as tagged bursts. A multicell_estimate tag on each holds channel (antenna by antenna), offset (cycles a symbol) and noise_var. The refined method adds others, the channels of other cells' users, and explained, which is false if the fit leaves more than noise.
      estimates: the same dictionary, as a message

  Parameters:
      Link: a Multicell Link or Link File block's ID; its method, rule, home_snrs, other_snrs and max_frequency_offset apply
      Data symbols: 0 to take bursts from length tags; otherwise the stream is cut into bursts of the training and this many symbols
      Antennas: one vector stream for a large array, or separate streams
      Length tag: the name of the tag that gives a burst's length

file_format: 1

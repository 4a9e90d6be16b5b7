id: mimoblind_front_end
label: Front End
category: '[MIMO Blind]'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: None}
- {id: antennas, label: Antennas, dtype: int, default: '1', hide: '${ "part" if link is None else "all" }'}
- {id: sample_rate, label: Sample rate (S/s), dtype: real, default: 1e6, hide: '${ "none" if link is None else "all" }'}
- {id: bandwidth, label: Bandwidth (Hz), dtype: real, default: 340e3, hide: '${ "none" if link is None else "all" }'}
- {id: max_frequency_offset, label: Max frequency offset (Hz), dtype: real, default: '0', hide: '${ "part" if link is None else "all" }'}
- {id: symbol_rate, label: Symbol rate (Hz), dtype: real, default: '0', hide: '${ "part" if link is None else "all" }'}
- {id: enabled, label: Enabled, dtype: bool, default: 'True', hide: part}
- {id: weights, label: Weight output, dtype: bool, default: 'False', hide: part}
- {id: vector, label: Input and output, dtype: bool, default: 'False', options: ['False', 'True'], option_labels: [One stream per antenna, One vector stream], hide: part}

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: '${ (max(antennas, 1) if link is None else getattr(link, "receive_antennas", 8)) if vector else 1 }'
  multiplicity: '${ 1 if vector else min(max(antennas, 1), 128) if link is None else getattr(link, "receive_antennas", 8) }'

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: '${ (max(antennas, 1) if link is None else getattr(link, "receive_antennas", 8)) if vector else 1 }'
  multiplicity: '${ 1 if vector else min(max(antennas, 1), 128) if link is None else getattr(link, "receive_antennas", 8) }'
- {label: weight, domain: stream, dtype: float, hide: '${ not weights }'}
- {id: interference, domain: message, optional: true}

asserts:
- |-
  ${ mimoblind.companion.check_front_end(link, vector, antennas=antennas, sample_rate=sample_rate, bandwidth=bandwidth,
    max_frequency_offset=max_frequency_offset, symbol_rate=symbol_rate) }

templates:
  imports: from gnuradio import mimoblind
  make: |-
    mimoblind.front_end(${link}, antennas=${antennas}, sample_rate=${sample_rate}, bandwidth=${bandwidth},
        max_frequency_offset=${max_frequency_offset}, symbol_rate=${symbol_rate}, vector=${vector}, weights=${weights}, enabled=${enabled})
  callbacks:
  - "update(**{'link': ${ str(link).replace('.replace(', ' .replace(') }})"
  - "update(**{'antennas': ${antennas}})"
  - "update(**{'sample_rate': ${sample_rate}})"
  - "update(**{'bandwidth': ${bandwidth}})"
  - "update(**{'max_frequency_offset': ${max_frequency_offset}})"
  - "update(**{'symbol_rate': ${symbol_rate}})"
  - "update(**{'enabled': ${enabled}})"

documentation: |
  Removes interference ahead of a receive chain of your own, for any signal that is centred on zero. It filters out neighbours beside the band, excises tones, blanks impulses and, with two antennas or more, nulls jammers. In clean air its output equals its input. The whole-link receivers have this front end inside them already.

  It takes an unmodulated carrier for a tone, so it does not suit AM or a signal with a pilot tone. Nulling mixes the antennas, so estimate the channel after it. docs/front-end.md gives the method and its limits.

  Inputs:
      in: one stream per antenna, at any scale. Separate streams are aligned by their rx_time tags.

  Outputs:
      out: the same streams, cleaned. Sample n out is sample n in, and every output carries the tags of input 0 on their own samples. It comes up to 1408 samples later, or more for a signal under a quarter of the sample rate wide, so a last burst needs that much silence after it.
      weight: one float per sample, 0 where it was erased and 1 where it can be trusted. Scale soft bits by it.
      interference: a dictionary whose interferers lists what was seen in the last 0.1 s of the stream, strongest first. Each has kind (tone, neighbour, jammer or impulses), frequency_hz, bandwidth_hz, level_db over the noise, first_sample, last_sample, samples and text. Clean air gives one empty list. QT GUI Link Monitor and Message Debug show it.

  Parameters (sliders can drive Bandwidth, Max frequency offset, Symbol rate and Enabled):
      Link: None, or the ID of a Link or Link File block, which then gives the next five
      Antennas: 1 to 128, or to 1024 as a vector
      Sample rate: of the input
      Bandwidth: all that the wanted signal occupies, from 1/64 of the sample rate to all of it. For root-raised-cosine pulses it is the symbol rate times (1 + roll-off).
      Max frequency offset: how far the signal's centre can lie from zero
      Symbol rate: 0, or that of a single-carrier signal, from half the bandwidth to all of it. It helps to tell the signal from a jammer.
      Enabled: No passes the samples on unchanged
      Weight output: whether there is one
      Input and output: separate streams, or one vector stream for a large array

file_format: 1

id: mimoblind_correlative_channel_estimator
label: Blind Channel Estimator
category: '[MIMO Blind]/Correlative/Stages'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link}
- {id: block_symbols, label: Block (symbols), dtype: int, default: '1000'}
- {id: taps, label: Taps (symbols), dtype: int, default: '0'}
- {id: length_key, label: Length tag, dtype: string, default: packet_len, hide: part}
- {id: constellation, label: Constellation, dtype: raw, default: None, hide: '${ "part" if constellation is None else "none" }'}

inputs:
- {label: rx, domain: stream, dtype: complex, multiplicity: '${ getattr(link, "receive_antennas", 16) }'}

outputs:
- {label: blocks, domain: stream, dtype: complex, vlen: '${ 2 * getattr(link, "receive_antennas", 2) }'}
- {id: estimates, domain: message, optional: true}

asserts:
- |-
  ${ mimoblind.companion.check_with(link, 'correlative', lambda: mimoblind.correlative.checked_model(link, block_symbols, taps, constellation)) }

templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.correlative.channel_estimator(${link}, ${block_symbols}, ${taps}, ${length_key}, constellation=${constellation})
  callbacks:
  - "update(**{'link': ${ str(link).replace('.replace(', ' .replace(') }})"
  - "update(**{'block_symbols': ${block_symbols}})"
  - "update(**{'taps': ${taps}})"
  - "update(**{'length_key': ${length_key}})"
  - "update(**{'constellation': ${constellation}})"

documentation: |
  Identifies every user's multipath channel and carrier offset from one block of samples, with no training, by the link's method: refined or closed_form. Every user must send throughout the block. closed_form needs 2 * antennas > users * taps.

  Inputs:
      One stream per antenna, at the link's sample rate and any scale.

  Outputs:
      One vector per symbol, of two samples from each antenna, in tagged bursts for the Source Separator. Each has a correlative_estimate tag.
      estimates: the tag's dictionary. It holds channel (users by outputs by taps, flattened), taps, offset_hz, ok (1 for each user that can be trusted), error_rate, noise_var and quality (unexplained power over the noise; near 1 is good).

  Parameters:
      Link: a Correlative Link or Link File block's ID
      Block: symbols in each estimate, from 4 * lag and 4 * users * taps (or lag) up to 50000. 0 takes tagged bursts instead.
      Taps: the length of pulse and multipath together, at most the link's lag. 0 estimates it.
      Length tag: the name of the tag that gives a burst's length
      Constellation: None for the link's modulation, or a Constellation Object's ID. It must be BPSK or QPSK, at any power and rotation.

file_format: 1

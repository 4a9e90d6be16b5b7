id: mimoblind_correlative_channel_estimator
label: Blind Channel Estimator
category: '[MIMO Blind]/Correlative/Stages'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link}
- {id: block_symbols, label: Block (symbols), dtype: int, default: '1000'}
- {id: taps, label: Taps (symbols), dtype: int, default: '0'}
- {id: length_key, label: Length tag, dtype: string, default: packet_len, hide: part}

inputs:
- {domain: stream, dtype: complex, multiplicity: '${ getattr(link, "receive_antennas", 16) }'}

outputs:
- {domain: stream, dtype: complex, vlen: '${ 2 * getattr(link, "receive_antennas", 2) }'}
- {id: estimates, domain: message, optional: true}

asserts:
- ${ link.scheme == 'correlative' }
- ${ 0 <= taps <= link.lag }
- ${ block_symbols == 0 or 4 * link.transmitters * (taps or link.lag) <= block_symbols <= 50000 }

templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.correlative.channel_estimator(${link}, ${block_symbols}, ${taps}, ${length_key})

documentation: |
  Identifies every user's multipath channel and carrier offset from one block of samples, with no training, by the link's method: refined or closed_form. Every user must send throughout the block. closed_form needs 2 * antennas > users * taps.

  Inputs:
      One stream an antenna, at the link's sample rate and any scale.

  Outputs:
      One vector a symbol, of two samples from each antenna, in tagged bursts for the Source Separator. Each has a correlative_estimate tag.
      estimates: the tag's dictionary. It holds channel (users by outputs by taps, flattened), taps, offset_hz, ok (1 for each user that can be trusted), error_rate, noise_var and quality (unexplained power over the noise; near 1 is good).

  Parameters:
      Link: a Correlative Link or Link File block's ID
      Block: symbols in each estimate. 0 takes tagged bursts instead.
      Taps: the length of pulse and multipath together, at most the link's lag. 0 estimates it.
      Length tag: the name of the tag that gives a burst's length

file_format: 1

id: mimoblind_duplex_subspace_estimator
label: Subspace Estimator
category: '[MIMO Blind]/Duplex/Stages'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link}
- {id: repair, label: Distortion, dtype: bool, default: 'True', options: ['True', 'False'], option_labels: [Subtract first, As published]}
- {id: constellation, label: Constellation, dtype: raw, default: None, hide: '${ "part" if constellation is None else "none" }'}

inputs:
- {label: own, domain: stream, dtype: complex, multiplicity: '${ getattr(link, "transmit_antennas", 2) }'}
- {label: rx, domain: stream, dtype: complex, multiplicity: '${ getattr(link, "receive_antennas", 4) }'}

outputs:
- {label: symbols, domain: stream, dtype: complex}
- {id: packets, domain: message, optional: true}
- {id: failed, domain: message, optional: true}
- {id: estimates, domain: message, optional: true}

asserts:
- |-
  ${ mimoblind.companion.check_with(link, 'duplex', lambda: mimoblind.duplex.symbol_gain(mimoblind.duplex.subspace_link(link), constellation)) }

templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.duplex.subspace_estimator(${link}, ${repair}, constellation=${constellation})
  callbacks:
  - "update(**{'link': ${ str(link).replace('.replace(', ' .replace(') }})"
  - "update(**{'repair': ${repair}})"
  - "update(**{'constellation': ${constellation}})"

documentation: |
  Masmoudi and Le-Ngoc's estimator. For each burst it finds the node's own channel and the remote node's together, from the noise subspace of the augmented covariance, and estimates the node's IQ image and amplifier distortion.

  As in the paper, the two nodes must share a carrier and start together, with every path inside the prefix. Duplex Receiver needs neither.

  Inputs:
      own: the node's bursts from Duplex Transmitter, with no padding. Their packet_len tags set the timing.
      rx: a stream per receive antenna

  Outputs:
      symbols: the remote node's, equalised and still precoded, as a tagged burst for Inverse Widely Linear Precoder
      estimates: a dictionary of sample, self_channel and channel (flattened from receive, transmit, taps), image, cubic, noise_var and self_interference_db, which is over the noise
      packets, failed: a PDU for each good packet, and an empty one for each bad

  Parameters:
      Link: the ID of a Duplex Link or Link File block whose method is subspace
      Distortion: subtract an estimate of it before forming the covariance, or leave it in as the paper does
      Constellation: None for the link's modulation, or a Constellation Object's ID. It must have that modulation's shape, and the symbols come out at its power.

file_format: 1

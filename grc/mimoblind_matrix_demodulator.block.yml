id: mimoblind_matrix_demodulator
label: Blind Matrix Demodulator
category: '[MIMO Blind]/Matrix/Stages'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link}
- {id: block_length, label: Block length (symbols), dtype: int, default: '200'}
- id: search
  label: Block timing
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: [From the structure, From the first symbol]
- id: recover_carrier
  label: Carrier
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [Leave (any alphabet), Recover (known alphabet)]
- {id: constellation, label: Constellation, dtype: raw, default: None, hide: '${ "part" if constellation is None else "none" }'}

inputs:
- {label: rx, domain: stream, dtype: complex, multiplicity: '${ getattr(link, "receive_antennas", 16) }'}

outputs:
- {label: stream, domain: stream, dtype: complex, multiplicity: '${ sum(getattr(link, "user_streams", [15])) }'}
- {id: failed, domain: message, optional: true}
- {id: estimates, domain: message, optional: true}

asserts:
- |-
  ${ mimoblind.companion.check_with(link, 'matrix', lambda: mimoblind.matrix.block_modulation(link, block_length), lambda: constellation is None or mimoblind.matrix.blind_constellation(constellation)) }

templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.matrix.demodulator(${link}, ${block_length}, ${search}, ${recover_carrier}, constellation=${constellation})
  callbacks:
  - "update(**{'link': ${ str(link).replace('.replace(', ' .replace(') }})"
  - "update(**{'block_length': ${block_length}})"
  - "update(**{'search': ${search}})"
  - "update(**{'recover_carrier': ${recover_carrier}})"
  - "update(**{'constellation': ${constellation}})"

documentation: |
  Finds the data and the channel of each block of Matrix Modulation Precoder, by the link's method: refined, or the paper's alternating.

  Inputs:
      One stream per antenna, at one sample per symbol and any scale. All users' blocks must begin together.

  Outputs:
      One for each stream, user by user, at about unit power; zeros for one found idle. Each block has a packet_len tag, and a matrix_sample tag with its place in the input. In each block, one complex factor per user stays unknown.
      estimates: a dictionary of sample, channel (flattened antenna by antenna), noise_var, active and iterations
      failed: sample and problem, for a block that did not converge. Such a block is left out of the streams.

  Parameters:
      Link: a Matrix Link or Link File block's ID
      Block length: as at the precoders
      Block timing: search the input, again after any failed block, or take its first symbol to begin a block
      Carrier: recovering it removes each user's offset, up to max_frequency_offset, and its phase, up to a rotation that leaves the constellation as it is
      Constellation: None for the link's modulation, or a Constellation Object's ID. The symbols come out at its power and, once the carrier is recovered, on its points. Its shape must repeat 2, 4 or 8 times in a full turn.

file_format: 1

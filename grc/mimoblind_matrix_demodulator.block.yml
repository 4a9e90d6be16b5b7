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
  option_labels: [Leave (any alphabet), Recover (link's modulation)]

inputs:
- {label: antenna, domain: stream, dtype: complex, multiplicity: '${ getattr(link, "receive_antennas", 16) }'}

outputs:
- {label: stream, domain: stream, dtype: complex, multiplicity: '${ sum(getattr(link, "user_streams", [15])) }'}
- {id: estimates, domain: message, optional: true}
- {id: failed, domain: message, optional: true}

asserts:
- ${ link.scheme == 'matrix' }
- ${ 1 <= block_length <= 100000 }

templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.matrix.demodulator(${link}, ${block_length}, ${search}, ${recover_carrier})

documentation: |
  Finds the data and the channel of each block of Matrix Modulation Precoder, by the link's method: refined, or the paper's alternating.

  Inputs:
      One stream an antenna, at one sample a symbol and any scale. All users' blocks must begin together.

  Outputs:
      One for each stream, user by user, at about unit power; zeros for one found idle. Each block has a packet_len tag, and a matrix_sample tag with its place in the input. In each block, one complex factor a user stays unknown.
      estimates: a dictionary of sample, channel (flattened antenna by antenna), noise_var, active and iterations
      failed: sample and problem, for a block that did not converge. Such a block is left out of the streams.

  Parameters:
      Link: a Matrix Link or Link File block's ID
      Block length: as at the precoders
      Block timing: search the input, again after any failed block, or take its first symbol to begin a block
      Carrier: recovering it removes each user's offset, up to max_frequency_offset, and its phase, up to a rotation that leaves the constellation as it is

file_format: 1

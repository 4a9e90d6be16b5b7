id: mimoblind_matrix_precoder
label: Matrix Modulation Precoder
category: '[MIMO Blind]/Matrix/Stages'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link}
- {id: index, label: User number, dtype: int, default: '0'}
- {id: block_length, label: Block length (symbols), dtype: int, default: '200'}

inputs:
- {label: stream, domain: stream, dtype: complex, multiplicity: '${ (getattr(link, "user_streams", ())[index:] or [4])[0] }'}

outputs:
- {label: tx, domain: stream, dtype: complex, multiplicity: '${ getattr(link, "transmit_antennas", 8) }'}

asserts:
- |-
  ${ mimoblind.companion.check_with(link, 'matrix', lambda: mimoblind.matrix.block_modulation(link, block_length), index=index) }

templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.matrix.precoder(${link}, ${index}, ${block_length})
  callbacks:
  - "update(**{'link': ${ str(link).replace('.replace(', ' .replace(') }})"
  - "update(**{'index': ${index}})"
  - "update(**{'block_length': ${block_length}})"

documentation: |
  Sends each symbol along a known antenna direction that changes from symbol to symbol, which lets Blind Matrix Demodulator find the channel and the data together. A block too short to be identifiable is refused with the condition.

  Inputs:
      One for each of this user's streams: symbols of any alphabet, Gaussian included. Zeros leave a stream idle. A last, incomplete block is dropped.

  Outputs:
      One stream per antenna, at one sample per symbol, with a packet_len tag on each block. Inputs of unit power give unit power summed over the antennas.

  Parameters:
      Link: a Matrix Link or Link File block's ID. It gives the antennas, the streams and the matrices' seed.
      User number: 0 to transmitters - 1, different for each user
      Block length: symbols after which the matrices start again, up to 100000. The channel must hold still for that long.

file_format: 1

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
- {label: antenna, domain: stream, dtype: complex, multiplicity: '${ getattr(link, "transmit_antennas", 8) }'}

asserts:
- ${ link.scheme == 'matrix' }
- ${ 0 <= index < link.transmitters }
- ${ 1 <= block_length <= 100000 }

templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.matrix.precoder(${link}, ${index}, ${block_length})

documentation: |
  Sends each symbol along a known antenna direction that changes from symbol to symbol, which lets Blind Matrix Demodulator find the channel and the data together. A block too short to be identifiable is refused with the condition.

  Inputs:
      One for each of this user's streams: symbols of any alphabet, Gaussian included. Zeros leave a stream idle. A last, incomplete block is dropped.

  Outputs:
      One stream an antenna, at one sample a symbol, with a packet_len tag on each block. Inputs of unit power give unit power summed over the antennas.

  Parameters:
      Link: a Matrix Link or Link File block's ID. It gives the antennas, the streams and the matrices' seed.
      User number: from 0, different for each user
      Block length: symbols after which the matrices start again. The channel must hold still for that long.

file_format: 1

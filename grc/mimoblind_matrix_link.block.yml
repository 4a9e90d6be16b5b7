# Written by grc/generate.py.
id: mimoblind_matrix_link
label: Matrix Link
category: '[MIMO Blind]/Matrix'
flags: [show_id, python]
parameters:
- {id: sample_rate, label: Sample rate (S/s), dtype: real, default: '1000000.0', hide: none}
- {id: transmitters, label: Transmitters, dtype: int, default: '1', hide: none}
- {id: transmit_antennas, label: Transmit antennas, dtype: int, default: '2', hide: part}
- {id: receive_antennas, label: Receive antennas, dtype: int, default: '2', hide: none}
- id: modulation
  label: Modulation
  dtype: enum
  options: [bpsk, qpsk, 8psk, 16qam]
  default: qpsk
  hide: none
- id: fec
  label: FEC
  dtype: enum
  options: [conv, none]
  default: conv
  hide: part
- {id: packet_size, label: Packet size (bytes), dtype: int, default: '128', hide: part}
- {id: max_frequency_offset, label: Max frequency offset (Hz), dtype: real, default: '10000.0', hide: none}
- {id: samples_per_symbol, label: Samples per symbol, dtype: int, default: '4', hide: part}
- {id: rolloff, label: Rolloff, dtype: real, default: '0.35', hide: part}
- {id: streams, label: Streams, dtype: raw, default: '(1,)', hide: part}
- {id: matrix_seed, label: Matrix seed, dtype: int, default: '0', hide: part}
- id: method
  label: Method
  dtype: enum
  options: [refined, alternating]
  default: refined
  hide: part
value: ${ mimoblind.make_link('matrix', sample_rate=sample_rate, transmitters=transmitters, transmit_antennas=transmit_antennas, receive_antennas=receive_antennas, modulation=modulation, fec=fec, packet_size=packet_size, max_frequency_offset=max_frequency_offset, samples_per_symbol=samples_per_symbol, rolloff=rolloff, streams=streams, matrix_seed=matrix_seed, method=method) }
asserts: ['${ 1000 <= sample_rate <= 1e+09 }', '${ 1 <= transmitters <= 6 }', '${ 1 <= transmit_antennas <= 8 }', '${ 1 <= receive_antennas <= 16 }', '${ 1 <= packet_size <= 1500 }', '${ 0 <= max_frequency_offset <= 1e+09 }', '${ 2 <= samples_per_symbol <= 32 }', '${ 0.2 <= rolloff <= 1 }', '${ 0 <= matrix_seed <= 2.14748e+09 }']
templates: {imports: from gnuradio import mimoblind, var_make: 'self.${id} = ${id} = mimoblind.make_link(''matrix'', sample_rate=${sample_rate}, transmitters=${transmitters}, transmit_antennas=${transmit_antennas}, receive_antennas=${receive_antennas}, modulation=''${modulation}'', fec=''${fec}'', packet_size=${packet_size}, max_frequency_offset=${max_frequency_offset}, samples_per_symbol=${samples_per_symbol}, rolloff=${rolloff}, streams=${streams}, matrix_seed=${matrix_seed}, method=''${method}'')'}
documentation: |
  The settings that both ends of a matrix link share. Set its ID to link, which the other blocks' Link parameter names. Link File reads the same keys from a file.

  Parameters:
      sample_rate: samples a second (1000 to 1e+09)
      transmitters: number of users (1 to 6)
      transmit_antennas: antennas of each user; more than its streams (1 to 8)
      receive_antennas: antennas of the receiver; more than all streams together (1 to 16)
      modulation: constellation of the payload (bpsk, qpsk, 8psk, 16qam)
      fec: error-correcting code (conv, none)
      packet_size: most payload bytes in a packet (1 to 1500)
      max_frequency_offset: largest carrier offset of a transmitter against the receiver, Hz (0 to 1e+09)
      samples_per_symbol: samples in a symbol (2 to 32)
      rolloff: excess bandwidth of the pulse (0.2 to 1)
      streams: streams of each user, or one number for all (1 to 4)
      matrix_seed: seed of the modulation matrices (0 to 2.14748e+09)
      method: blind demodulator; alternating is the paper's (refined, alternating)
file_format: 1

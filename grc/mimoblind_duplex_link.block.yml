# Written by grc/generate.py.
id: mimoblind_duplex_link
label: Duplex Link
category: '[MIMO Blind]/Duplex'
flags: [show_id, python]
parameters:
- {id: sample_rate, label: Sample rate (S/s), dtype: real, default: '1000000.0', hide: none}
- {id: transmitters, label: Transmitters, dtype: int, default: '2', hide: none}
- {id: transmit_antennas, label: Transmit antennas, dtype: int, default: '1', hide: part}
- {id: receive_antennas, label: Receive antennas, dtype: int, default: '1', hide: none}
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
- {id: node, label: Node, dtype: int, default: '0', hide: part}
- id: method
  label: Method
  dtype: enum
  options: [refined, subspace]
  default: refined
  hide: part
- {id: subcarriers, label: Subcarriers, dtype: int, default: '64', hide: part}
- {id: active_carriers, label: Active carriers, dtype: int, default: '0', hide: part}
- {id: prefix, label: Prefix (samples), dtype: int, default: '12', hide: part}
- {id: min_symbols, label: Min symbols, dtype: int, default: '0', hide: part}
- id: precoder
  label: Precoder
  dtype: enum
  options: [auto, none, real, paired, repeated, custom]
  default: auto
  hide: part
- {id: precoder_p, label: Precoder p, dtype: raw, default: (), hide: part}
- {id: precoder_q, label: Precoder q, dtype: raw, default: (), hide: part}
- {id: max_loop_delay, label: Max loop delay (samples), dtype: int, default: '256', hide: part}
value: ${ mimoblind.make_link('duplex', sample_rate=sample_rate, transmitters=transmitters, transmit_antennas=transmit_antennas, receive_antennas=receive_antennas, modulation=modulation, fec=fec, packet_size=packet_size, max_frequency_offset=max_frequency_offset, node=node, method=method, subcarriers=subcarriers, active_carriers=active_carriers, prefix=prefix, min_symbols=min_symbols, precoder=precoder, precoder_p=precoder_p, precoder_q=precoder_q, max_loop_delay=max_loop_delay) }
asserts: ['${ 1000 <= sample_rate <= 1e+09 }', '${ transmitters in [2] }', '${ 1 <= transmit_antennas <= 2 }', '${ 1 <= receive_antennas <= 4 }', '${ 1 <= packet_size <= 1500 }', '${ 0 <= max_frequency_offset <= 1e+09 }', '${ node in [0, 1] }', '${ subcarriers in [64, 128, 256] }', '${ 0 <= active_carriers <= 254 }', '${ 4 <= prefix <= 64 }', '${ 0 <= min_symbols <= 4096 }', '${ 0 <= max_loop_delay <= 4096 }']
templates: {imports: from gnuradio import mimoblind, var_make: 'self.${id} = ${id} = mimoblind.make_link(''duplex'', sample_rate=${sample_rate}, transmitters=${transmitters}, transmit_antennas=${transmit_antennas}, receive_antennas=${receive_antennas}, modulation=''${modulation}'', fec=''${fec}'', packet_size=${packet_size}, max_frequency_offset=${max_frequency_offset}, node=${node}, method=''${method}'', subcarriers=${subcarriers}, active_carriers=${active_carriers}, prefix=${prefix}, min_symbols=${min_symbols}, precoder=''${precoder}'', precoder_p=${precoder_p}, precoder_q=${precoder_q}, max_loop_delay=${max_loop_delay})'}
documentation: |
  The settings that both ends of a duplex link share. Set its ID to link, which the other blocks' Link parameter names. Link File reads the same keys from a file.

  Parameters:
      sample_rate: samples a second (1000 to 1e+09)
      transmitters: this node and the remote one (2)
      transmit_antennas: transmit antennas of each node (1 to 2)
      receive_antennas: receive antennas of this node (1 to 4)
      modulation: constellation of the payload (bpsk, qpsk, 8psk, 16qam)
      fec: error-correcting code (conv, none)
      packet_size: most payload bytes in a packet (1 to 1500)
      max_frequency_offset: largest carrier offset of a transmitter against the receiver, Hz (0 to 1e+09)
      node: which end this is; the two ends differ in this key alone (0, 1)
      method: estimator of both channels; subspace also changes the burst (refined, subspace)
      subcarriers: size of the Fourier transform (64, 128, 256)
      active_carriers: carriers in use, an even number; 0 for 13 in 16 (0 to 254)
      prefix: cyclic prefix, the longest spread of the paths, samples (4 to 64)
      min_symbols: fewest OFDM symbols in a burst; 0 for what the method needs (0 to 4096)
      precoder: widely linear precoder; auto is real for subspace, else none (auto, none, real, paired, repeated, custom)
      precoder_p: custom square P, row by row as real and imaginary parts
      precoder_q: custom square Q, in the same way
      max_loop_delay: latest that this node hears what it sends, samples (0 to 4096)
file_format: 1

# Written by grc/generate.py.
id: mimoblind_multicell_link
label: Multicell Link
category: '[MIMO Blind]/Multicell'
flags: [show_id, python]
parameters:
- {id: sample_rate, label: Sample rate (S/s), dtype: real, default: '1000000.0', hide: none}
- {id: transmitters, label: Transmitters, dtype: int, default: '3', hide: none}
- {id: transmit_antennas, label: Transmit antennas, dtype: int, default: '1', hide: part}
- {id: receive_antennas, label: Receive antennas, dtype: int, default: '8', hide: none}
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
- {id: max_frequency_offset, label: Max frequency offset (Hz), dtype: real, default: '500.0', hide: none}
- {id: samples_per_symbol, label: Samples per symbol, dtype: int, default: '4', hide: part}
- {id: rolloff, label: Rolloff, dtype: real, default: '0.35', hide: part}
- {id: cell, label: Cell, dtype: int, default: '0', hide: part}
- {id: training_length, label: Training length, dtype: int, default: '0', hide: part}
- {id: max_delay, label: Max delay (symbols), dtype: real, default: '2.0', hide: part}
- id: method
  label: Method
  dtype: enum
  options: [refined, evd, evd_ilsp, pilot, pilot_ilsp]
  default: refined
  hide: part
- id: detector
  label: Detector
  dtype: enum
  options: [zf, mmse, mrc]
  default: zf
  hide: part
- id: rule
  label: Rule
  dtype: enum
  options: [rank, nearest]
  default: rank
  hide: part
- {id: home_snrs, label: Home snrs (dB), dtype: raw, default: (), hide: part}
- {id: other_snrs, label: Other snrs (dB), dtype: raw, default: (), hide: part}
value: ${ mimoblind.make_link('multicell', sample_rate=sample_rate, transmitters=transmitters, transmit_antennas=transmit_antennas, receive_antennas=receive_antennas, modulation=modulation, fec=fec, packet_size=packet_size, max_frequency_offset=max_frequency_offset, samples_per_symbol=samples_per_symbol, rolloff=rolloff, cell=cell, training_length=training_length, max_delay=max_delay, method=method, detector=detector, rule=rule, home_snrs=home_snrs, other_snrs=other_snrs) }
asserts: ['${ 1000 <= sample_rate <= 1e+09 }', '${ 1 <= transmitters <= 16 }', '${ transmit_antennas in [1] }', '${ 1 <= receive_antennas <= 128 }', '${ 1 <= packet_size <= 1500 }', '${ 0 <= max_frequency_offset <= 1e+09 }', '${ 2 <= samples_per_symbol <= 32 }', '${ 0.2 <= rolloff <= 1 }', '${ 0 <= cell <= 15 }', '${ 0 <= training_length <= 512 }', '${ 0 <= max_delay <= 64 }']
templates: {imports: from gnuradio import mimoblind, var_make: 'self.${id} = ${id} = mimoblind.make_link(''multicell'', sample_rate=${sample_rate}, transmitters=${transmitters}, transmit_antennas=${transmit_antennas}, receive_antennas=${receive_antennas}, modulation=''${modulation}'', fec=''${fec}'', packet_size=${packet_size}, max_frequency_offset=${max_frequency_offset}, samples_per_symbol=${samples_per_symbol}, rolloff=${rolloff}, cell=${cell}, training_length=${training_length}, max_delay=${max_delay}, method=''${method}'', detector=''${detector}'', rule=''${rule}'', home_snrs=${home_snrs}, other_snrs=${other_snrs})'}
documentation: |
  The settings that both ends of a multicell link share. Set its ID to link, which the other blocks' Link parameter names. Link File reads the same keys from a file.

  Parameters:
      sample_rate: samples a second (1000 to 1e+09)
      transmitters: users in the cell (1 to 16)
      transmit_antennas: antennas of each user (1)
      receive_antennas: antennas of the base station (1 to 128)
      modulation: constellation of the payload (bpsk, qpsk, 8psk, 16qam)
      fec: error-correcting code (conv, none)
      packet_size: most payload bytes in a packet (1 to 1500)
      max_frequency_offset: largest carrier offset of a user against the base station, Hz (0 to 1e+09)
      samples_per_symbol: samples in a symbol (2 to 32)
      rolloff: excess bandwidth of the pulse (0.2 to 1)
      cell: this cell's number; other cells' users are interference (0 to 15)
      training_length: symbols of training; 0 for 2% of the burst, at most 32 (0 to 512)
      max_delay: how early or late a user may be, symbols (0 to 64)
      method: channel estimator; evd and evd_ilsp are the paper's (refined, evd, evd_ilsp, pilot, pilot_ilsp)
      detector: linear detector of the evd and pilot methods (zf, mmse, mrc)
      rule: how the evd methods pick eigenvectors; nearest is as printed (rank, nearest)
      home_snrs: for evd: each user's mean Es/N0 at one antenna, dB (-100 to 200)
      other_snrs: for evd: the same for other cells' users, dB (-100 to 200)
file_format: 1

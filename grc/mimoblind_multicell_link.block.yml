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
  options: [bpsk, qpsk, 8psk, 16qam, 64qam]
  default: qpsk
  hide: none
- id: fec
  label: FEC
  dtype: enum
  options: [conv, ldpc, none]
  default: conv
  hide: part
- {id: packet_size, label: Packet size (bytes), dtype: int, default: '128', hide: part}
- {id: max_frequency_offset, label: Max frequency offset (Hz), dtype: real, default: '500.0', hide: none}
- {id: front_end, label: Front end, dtype: bool, default: 'True', hide: part}
- {id: samples_per_symbol, label: Samples per symbol, dtype: int, default: '4', hide: part}
- {id: rolloff, label: Rolloff, dtype: real, default: '0.35', hide: part}
- {id: cell, label: Cell, dtype: int, default: '0', hide: part}
- {id: training_length, label: Training length, dtype: int, default: '0', hide: part}
- {id: max_delay, label: Max delay (symbols), dtype: real, default: '2.0', hide: part}
- id: method
  label: Method
  dtype: string
  options: [refined, evd, evd_ilsp, pilot, pilot_ilsp]
  default: refined
  hide: part
- id: detector
  label: Detector
  dtype: string
  options: [zf, mmse, mrc]
  default: zf
  hide: part
- id: rule
  label: Rule
  dtype: string
  options: [rank, nearest]
  default: rank
  hide: part
- {id: home_snrs, label: Home snrs (dB), dtype: raw, default: (), hide: part}
- {id: other_snrs, label: Other snrs (dB), dtype: raw, default: (), hide: part}
- id: code_rate
  label: Code rate
  dtype: enum
  options: [1/3, 1/2, 2/3, 3/4, 5/6]
  default: 1/2
  hide: part
- {id: sounding, label: Sounding, dtype: bool, default: 'True', hide: part}
value: ${ mimoblind.companion.link_value('multicell', sample_rate=sample_rate, transmitters=transmitters, transmit_antennas=transmit_antennas, receive_antennas=receive_antennas, modulation=modulation, fec=fec, packet_size=packet_size, max_frequency_offset=max_frequency_offset, front_end=front_end, samples_per_symbol=samples_per_symbol, rolloff=rolloff, cell=cell, training_length=training_length, max_delay=max_delay, method=method, detector=detector, rule=rule, home_snrs=home_snrs, other_snrs=other_snrs, code_rate=code_rate, sounding=sounding) }
asserts: ['${ mimoblind.companion.check(lambda: mimoblind.make_link(''multicell'', sample_rate=sample_rate, transmitters=transmitters, transmit_antennas=transmit_antennas, receive_antennas=receive_antennas, modulation=modulation, fec=fec, packet_size=packet_size, max_frequency_offset=max_frequency_offset, front_end=front_end, samples_per_symbol=samples_per_symbol, rolloff=rolloff, cell=cell, training_length=training_length, max_delay=max_delay, method=method, detector=detector, rule=rule, home_snrs=home_snrs, other_snrs=other_snrs, code_rate=code_rate, sounding=sounding)) }']
templates:
  imports: from gnuradio import mimoblind
  var_make: self.${id} = ${id} = mimoblind.make_link('multicell', sample_rate=${sample_rate}, transmitters=${transmitters}, transmit_antennas=${transmit_antennas}, receive_antennas=${receive_antennas}, modulation='${modulation}', fec='${fec}', packet_size=${packet_size}, max_frequency_offset=${max_frequency_offset}, front_end=${front_end}, samples_per_symbol=${samples_per_symbol}, rolloff=${rolloff}, cell=${cell}, training_length=${training_length}, max_delay=${max_delay}, method=${method}, detector=${detector}, rule=${rule}, home_snrs=${home_snrs}, other_snrs=${other_snrs}, code_rate='${code_rate}', sounding=${sounding})
  callbacks: ['self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''sample_rate'': ${sample_rate}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''transmitters'': ${transmitters}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''transmit_antennas'': ${transmit_antennas}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''receive_antennas'': ${receive_antennas}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''packet_size'': ${packet_size}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''max_frequency_offset'': ${max_frequency_offset}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''front_end'': ${front_end}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''samples_per_symbol'': ${samples_per_symbol}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''rolloff'': ${rolloff}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''cell'': ${cell}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''training_length'': ${training_length}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''max_delay'': ${max_delay}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''method'': ${method}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''detector'': ${detector}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''rule'': ${rule}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''home_snrs'': ${home_snrs}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''other_snrs'': ${other_snrs}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''sounding'': ${sounding}}))']
documentation: |
  The settings that both ends of a multicell link share. The other blocks' Link parameter names it. Dropped as it is, it takes the ID link as soon as a block looks for that. Link File reads the same keys from a file.

  These follow a QT GUI Range or Chooser while the flowgraph runs: max_frequency_offset, front_end, sounding, max_delay, method, detector, rule, home_snrs, other_snrs. The others need a restart, and say so.

  The symbol rate is sample_rate / samples_per_symbol.

  Parameters:
      sample_rate: samples per second (1000 to 1e+09)
      transmitters: users in the cell (1 to 16)
      transmit_antennas: antennas of each user (1)
      receive_antennas: antennas of the base station (1 to 128; for every method but refined, at least transmitters)
      modulation: constellation of the payload (bpsk, qpsk, 8psk, 16qam, 64qam)
      fec: error-correcting code (conv, ldpc, none)
      packet_size: most payload bytes in a packet (up to 1500, and enough for 49 data symbols per training symbol)
      max_frequency_offset: largest carrier offset of a user against the base station, Hz (0 to 1/20 of the symbol rate)
      front_end: remove tones, neighbours, jammers and impulses before the receiver
      samples_per_symbol: samples in a symbol (2 to 32)
      rolloff: excess bandwidth of the pulse (0.2 to 1)
      cell: this cell's number; other cells' users are interference (0 to 15)
      training_length: symbols of training; 0 for 2% of the burst, at most 32 (0 to 1/49 of the data symbols; for the pilot methods, at least transmitters)
      max_delay: how early or late a user may be, symbols (0 to 64)
      method: channel estimator; evd and evd_ilsp are the paper's (refined, evd, evd_ilsp, pilot, pilot_ilsp, or a plug-in's)
      detector: linear detector of the evd and pilot methods (zf, mmse, mrc)
      rule: how the evd methods pick eigenvectors; nearest is as printed (rank, nearest)
      home_snrs: for evd: each user's mean Es/N0 per antenna, dB (none, or one per user; rule nearest and other_snrs need them)
      other_snrs: for evd: the same for other cells' users, dB (-100 to 200)
      code_rate: rate of the ldpc code (1/3, 1/2, 2/3, 3/4, 5/6)
      sounding: measure each good packet's impulse response, delay spread, Doppler, level and EVM; costs CPU time
file_format: 1

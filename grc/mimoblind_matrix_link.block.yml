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
- {id: max_frequency_offset, label: Max frequency offset (Hz), dtype: real, default: '10000.0', hide: none}
- {id: front_end, label: Front end, dtype: bool, default: 'True', hide: part}
- {id: samples_per_symbol, label: Samples per symbol, dtype: int, default: '4', hide: part}
- {id: rolloff, label: Rolloff, dtype: real, default: '0.35', hide: part}
- {id: streams, label: Streams, dtype: raw, default: '(1,)', hide: part}
- {id: matrix_seed, label: Matrix seed, dtype: int, default: '0', hide: part}
- id: method
  label: Method
  dtype: string
  options: [refined, alternating]
  default: refined
  hide: part
- id: code_rate
  label: Code rate
  dtype: enum
  options: [1/3, 1/2, 2/3, 3/4, 5/6]
  default: 1/2
  hide: part
- {id: sounding, label: Sounding, dtype: bool, default: 'True', hide: part}
value: ${ mimoblind.companion.link_value('matrix', sample_rate=sample_rate, transmitters=transmitters, transmit_antennas=transmit_antennas, receive_antennas=receive_antennas, modulation=modulation, fec=fec, packet_size=packet_size, max_frequency_offset=max_frequency_offset, front_end=front_end, samples_per_symbol=samples_per_symbol, rolloff=rolloff, streams=streams, matrix_seed=matrix_seed, method=method, code_rate=code_rate, sounding=sounding) }
asserts: ['${ mimoblind.companion.check(lambda: mimoblind.make_link(''matrix'', sample_rate=sample_rate, transmitters=transmitters, transmit_antennas=transmit_antennas, receive_antennas=receive_antennas, modulation=modulation, fec=fec, packet_size=packet_size, max_frequency_offset=max_frequency_offset, front_end=front_end, samples_per_symbol=samples_per_symbol, rolloff=rolloff, streams=streams, matrix_seed=matrix_seed, method=method, code_rate=code_rate, sounding=sounding)) }']
templates:
  imports: from gnuradio import mimoblind
  var_make: self.${id} = ${id} = mimoblind.make_link('matrix', sample_rate=${sample_rate}, transmitters=${transmitters}, transmit_antennas=${transmit_antennas}, receive_antennas=${receive_antennas}, modulation='${modulation}', fec='${fec}', packet_size=${packet_size}, max_frequency_offset=${max_frequency_offset}, front_end=${front_end}, samples_per_symbol=${samples_per_symbol}, rolloff=${rolloff}, streams=${streams}, matrix_seed=${matrix_seed}, method=${method}, code_rate='${code_rate}', sounding=${sounding})
  callbacks: ['self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''sample_rate'': ${sample_rate}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''transmitters'': ${transmitters}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''transmit_antennas'': ${transmit_antennas}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''receive_antennas'': ${receive_antennas}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''packet_size'': ${packet_size}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''max_frequency_offset'': ${max_frequency_offset}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''front_end'': ${front_end}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''samples_per_symbol'': ${samples_per_symbol}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''rolloff'': ${rolloff}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''streams'': ${streams}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''matrix_seed'': ${matrix_seed}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''method'': ${method}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''sounding'': ${sounding}}))']
documentation: |
  The settings that both ends of a matrix link share. The other blocks' Link parameter names it. Dropped as it is, it takes the ID link as soon as a block looks for that. Link File reads the same keys from a file.

  These follow a QT GUI Range or Chooser while the flowgraph runs: max_frequency_offset, front_end, sounding, method. The others need a restart, and say so.

  The symbol rate is sample_rate / samples_per_symbol.

  Parameters:
      sample_rate: samples per second (1000 to 1e+09)
      transmitters: number of users (1 to 6)
      transmit_antennas: antennas of each user; more than its streams (2 to 8)
      receive_antennas: antennas of the receiver; more than all streams together (2 to 16; times all transmit antennas, at most 256)
      modulation: constellation of the payload (bpsk, qpsk, 8psk, 16qam, 64qam)
      fec: error-correcting code (conv, ldpc, none)
      packet_size: most payload bytes in a packet (1 to 1500)
      max_frequency_offset: largest carrier offset of a transmitter against the receiver, Hz (0 to 1/5 of the symbol rate)
      front_end: remove tones, neighbours, jammers and impulses before the receiver
      samples_per_symbol: samples in a symbol (2 to 32)
      rolloff: excess bandwidth of the pulse (0.2 to 1)
      streams: streams of each user, or one number for all (1 to 4; many streams on many antennas are refused, as no burst would be long enough)
      matrix_seed: seed of the modulation matrices (0 to 2.14748e+09)
      method: blind demodulator; alternating is the paper's (refined, alternating, or a plug-in's)
      code_rate: rate of the ldpc code (1/3, 1/2, 2/3, 3/4, 5/6)
      sounding: measure each good packet's impulse response, delay spread, Doppler, level and EVM; costs CPU time
file_format: 1

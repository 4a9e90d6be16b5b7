# Written by grc/generate.py.
id: mimoblind_cooperative_link
label: Cooperative Link
category: '[MIMO Blind]/Cooperative'
flags: [show_id, python]
parameters:
- {id: sample_rate, label: Sample rate (S/s), dtype: real, default: '1000000.0', hide: none}
- {id: transmitters, label: Transmitters, dtype: int, default: '2', hide: none}
- {id: transmit_antennas, label: Transmit antennas, dtype: int, default: '1', hide: part}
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
- id: code
  label: Code
  dtype: enum
  options: [auto, none, alamouti, g3, g4, h3, h4, g5, g6, g7, g8]
  default: auto
  hide: part
- {id: training_length, label: Training length, dtype: int, default: '63', hide: part}
- id: method
  label: Method
  dtype: string
  options: [joint, gsic, correlation]
  default: joint
  hide: part
- {id: max_delay, label: Max delay (symbols), dtype: real, default: '2.0', hide: part}
- {id: false_alarm_rate, label: False alarm rate, dtype: real, default: '5.0', hide: part}
- {id: linewidth, label: Linewidth (Hz), dtype: real, default: '5.0', hide: part}
- id: code_rate
  label: Code rate
  dtype: enum
  options: [1/3, 1/2, 2/3, 3/4, 5/6]
  default: 1/2
  hide: part
- {id: sounding, label: Sounding, dtype: bool, default: 'True', hide: part}
value: ${ mimoblind.companion.link_value('cooperative', sample_rate=sample_rate, transmitters=transmitters, transmit_antennas=transmit_antennas, receive_antennas=receive_antennas, modulation=modulation, fec=fec, packet_size=packet_size, max_frequency_offset=max_frequency_offset, front_end=front_end, samples_per_symbol=samples_per_symbol, rolloff=rolloff, code=code, training_length=training_length, method=method, max_delay=max_delay, false_alarm_rate=false_alarm_rate, linewidth=linewidth, code_rate=code_rate, sounding=sounding) }
asserts: ['${ mimoblind.companion.check(lambda: mimoblind.make_link(''cooperative'', sample_rate=sample_rate, transmitters=transmitters, transmit_antennas=transmit_antennas, receive_antennas=receive_antennas, modulation=modulation, fec=fec, packet_size=packet_size, max_frequency_offset=max_frequency_offset, front_end=front_end, samples_per_symbol=samples_per_symbol, rolloff=rolloff, code=code, training_length=training_length, method=method, max_delay=max_delay, false_alarm_rate=false_alarm_rate, linewidth=linewidth, code_rate=code_rate, sounding=sounding)) }']
templates:
  imports: from gnuradio import mimoblind
  var_make: self.${id} = ${id} = mimoblind.make_link('cooperative', sample_rate=${sample_rate}, transmitters=${transmitters}, transmit_antennas=${transmit_antennas}, receive_antennas=${receive_antennas}, modulation='${modulation}', fec='${fec}', packet_size=${packet_size}, max_frequency_offset=${max_frequency_offset}, front_end=${front_end}, samples_per_symbol=${samples_per_symbol}, rolloff=${rolloff}, code='${code}', training_length=${training_length}, method=${method}, max_delay=${max_delay}, false_alarm_rate=${false_alarm_rate}, linewidth=${linewidth}, code_rate='${code_rate}', sounding=${sounding})
  callbacks: ['self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''sample_rate'': ${sample_rate}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''transmitters'': ${transmitters}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''transmit_antennas'': ${transmit_antennas}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''receive_antennas'': ${receive_antennas}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''packet_size'': ${packet_size}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''max_frequency_offset'': ${max_frequency_offset}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''front_end'': ${front_end}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''samples_per_symbol'': ${samples_per_symbol}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''rolloff'': ${rolloff}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''training_length'': ${training_length}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''method'': ${method}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''max_delay'': ${max_delay}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''false_alarm_rate'': ${false_alarm_rate}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''linewidth'': ${linewidth}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''sounding'': ${sounding}}))']
documentation: |
  The settings that both ends of a cooperative link share. The other blocks' Link parameter names it. Dropped as it is, it takes the ID link as soon as a block looks for that. Link File reads the same keys from a file.

  These follow a QT GUI Range or Chooser while the flowgraph runs: max_frequency_offset, front_end, sounding, max_delay, false_alarm_rate, linewidth, method. The others need a restart, and say so.

  The symbol rate is sample_rate / samples_per_symbol.

  Parameters:
      sample_rate: samples per second (1000 to 1e+09)
      transmitters: number of sensors (1 to 8)
      transmit_antennas: antennas of each sensor (1)
      receive_antennas: antennas of the collector (1 to 8)
      modulation: constellation of the payload (bpsk, qpsk, 8psk, 16qam, 64qam)
      fec: error-correcting code (conv, ldpc, none)
      packet_size: most payload bytes in a packet (1 to 1500)
      max_frequency_offset: largest carrier offset of a transmitter against the receiver, Hz (0 to the symbol rate, and to a quarter of sample_rate)
      front_end: remove tones, neighbours, jammers and impulses before the receiver
      samples_per_symbol: samples in a symbol (2 to 32)
      rolloff: excess bandwidth of the pulse (0.2 to 1)
      code: space-time code; auto is none, alamouti, or g3 to g8 (auto, or none for 1 sensor, alamouti for 2, g3 or h3 for 3, g4 or h4 for 4, g5 to g8 for 5 to 8)
      training_length: symbols of Gold training (31, 63, 127 or 511; at least 63 for 5 to 8 sensors)
      method: estimator of offsets, delays and channels (joint, gsic, correlation, or a plug-in's)
      max_delay: how early or late a sensor may be, symbols (0 to 8)
      false_alarm_rate: search triggers per second on noise alone (1e-06 to 1000)
      linewidth: oscillator linewidth that the tracker allows for, Hz (0 to 10000)
      code_rate: rate of the ldpc code (1/3, 1/2, 2/3, 3/4, 5/6)
      sounding: measure each good packet's impulse response, delay spread, Doppler, level and EVM; costs CPU time
file_format: 1

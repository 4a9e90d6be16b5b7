# Written by grc/generate.py.
id: mimoblind_correlative_link
label: Correlative Link
category: '[MIMO Blind]/Correlative'
flags: [show_id, python]
parameters:
- {id: sample_rate, label: Sample rate (S/s), dtype: real, default: '1000000.0', hide: none}
- {id: transmitters, label: Transmitters, dtype: int, default: '2', hide: none}
- {id: transmit_antennas, label: Transmit antennas, dtype: int, default: '1', hide: part}
- {id: receive_antennas, label: Receive antennas, dtype: int, default: '2', hide: none}
- id: modulation
  label: Modulation
  dtype: enum
  options: [bpsk, qpsk]
  default: qpsk
  hide: none
- id: fec
  label: FEC
  dtype: enum
  options: [conv, ldpc, none]
  default: conv
  hide: part
- {id: packet_size, label: Packet size (bytes), dtype: int, default: '128', hide: part}
- {id: max_frequency_offset, label: Max frequency offset (Hz), dtype: real, default: '1000.0', hide: none}
- {id: front_end, label: Front end, dtype: bool, default: 'True', hide: part}
- {id: samples_per_symbol, label: Samples per symbol, dtype: int, default: '4', hide: part}
- {id: rolloff, label: Rolloff, dtype: real, default: '0.35', hide: part}
- {id: lag, label: Lag (symbols), dtype: int, default: '10', hide: part}
- {id: delay_spread, label: Delay spread (symbols), dtype: real, default: '4.0', hide: part}
- {id: max_delay, label: Max delay (symbols), dtype: real, default: '20.0', hide: part}
- id: method
  label: Method
  dtype: string
  options: [refined, closed_form]
  default: refined
  hide: part
- id: code_rate
  label: Code rate
  dtype: enum
  options: [1/3, 1/2, 2/3, 3/4, 5/6]
  default: 1/2
  hide: part
- {id: sounding, label: Sounding, dtype: bool, default: 'True', hide: part}
value: ${ mimoblind.companion.link_value('correlative', sample_rate=sample_rate, transmitters=transmitters, transmit_antennas=transmit_antennas, receive_antennas=receive_antennas, modulation=modulation, fec=fec, packet_size=packet_size, max_frequency_offset=max_frequency_offset, front_end=front_end, samples_per_symbol=samples_per_symbol, rolloff=rolloff, lag=lag, delay_spread=delay_spread, max_delay=max_delay, method=method, code_rate=code_rate, sounding=sounding) }
asserts: ['${ mimoblind.companion.check(lambda: mimoblind.make_link(''correlative'', sample_rate=sample_rate, transmitters=transmitters, transmit_antennas=transmit_antennas, receive_antennas=receive_antennas, modulation=modulation, fec=fec, packet_size=packet_size, max_frequency_offset=max_frequency_offset, front_end=front_end, samples_per_symbol=samples_per_symbol, rolloff=rolloff, lag=lag, delay_spread=delay_spread, max_delay=max_delay, method=method, code_rate=code_rate, sounding=sounding)) }']
templates:
  imports: from gnuradio import mimoblind
  var_make: self.${id} = ${id} = mimoblind.make_link('correlative', sample_rate=${sample_rate}, transmitters=${transmitters}, transmit_antennas=${transmit_antennas}, receive_antennas=${receive_antennas}, modulation='${modulation}', fec='${fec}', packet_size=${packet_size}, max_frequency_offset=${max_frequency_offset}, front_end=${front_end}, samples_per_symbol=${samples_per_symbol}, rolloff=${rolloff}, lag=${lag}, delay_spread=${delay_spread}, max_delay=${max_delay}, method=${method}, code_rate='${code_rate}', sounding=${sounding})
  callbacks: ['self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''sample_rate'': ${sample_rate}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''transmitters'': ${transmitters}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''transmit_antennas'': ${transmit_antennas}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''receive_antennas'': ${receive_antennas}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''packet_size'': ${packet_size}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''max_frequency_offset'': ${max_frequency_offset}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''front_end'': ${front_end}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''samples_per_symbol'': ${samples_per_symbol}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''rolloff'': ${rolloff}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''lag'': ${lag}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''delay_spread'': ${delay_spread}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''max_delay'': ${max_delay}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''method'': ${method}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''sounding'': ${sounding}}))']
documentation: |
  The settings that both ends of a correlative link share. The other blocks' Link parameter names it. Dropped as it is, it takes the ID link as soon as a block looks for that. Link File reads the same keys from a file.

  These follow a QT GUI Range or Chooser while the flowgraph runs: max_frequency_offset, front_end, sounding, max_delay, delay_spread, method. The others need a restart, and say so.

  The symbol rate is sample_rate / samples_per_symbol.

  Parameters:
      sample_rate: samples per second (1000 to 1e+09)
      transmitters: number of users (1 to 8, and fewer than receive_antennas * (1 + rolloff))
      transmit_antennas: antennas of each user (1)
      receive_antennas: antennas of the receiver (1 to 16)
      modulation: constellation of the payload (bpsk, qpsk)
      fec: error-correcting code (conv, ldpc, none)
      packet_size: most payload bytes in a packet (1 to 1500)
      max_frequency_offset: largest carrier offset of a transmitter against the receiver, Hz (0 to 1/16 of the symbol rate; with closed_form, less than 1 / (2 * transmitters * lag) of it)
      front_end: remove tones, neighbours, jammers and impulses before the receiver
      samples_per_symbol: samples in a symbol (2 to 32)
      rolloff: excess bandwidth of the pulse (0.2 to 1)
      lag: delay within the correlative filter, symbols (delay_spread + 4, rounded up, to 64)
      delay_spread: delay of the last path after the first, symbols (0 to 32, and at most lag - 4)
      max_delay: how early or late a user may be, symbols (0 to 64)
      method: receiver; closed_form is the paper's (refined, closed_form, or a plug-in's)
      code_rate: rate of the ldpc code (1/3, 1/2, 2/3, 3/4, 5/6)
      sounding: measure each good packet's impulse response, delay spread, Doppler, level and EVM; costs CPU time
file_format: 1

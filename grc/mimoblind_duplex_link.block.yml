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
- {id: node, label: Node, dtype: int, default: '0', hide: part}
- id: method
  label: Method
  dtype: string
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
- id: code_rate
  label: Code rate
  dtype: enum
  options: [1/3, 1/2, 2/3, 3/4, 5/6]
  default: 1/2
  hide: part
- {id: sounding, label: Sounding, dtype: bool, default: 'True', hide: part}
value: ${ mimoblind.companion.link_value('duplex', sample_rate=sample_rate, transmitters=transmitters, transmit_antennas=transmit_antennas, receive_antennas=receive_antennas, modulation=modulation, fec=fec, packet_size=packet_size, max_frequency_offset=max_frequency_offset, front_end=front_end, node=node, method=method, subcarriers=subcarriers, active_carriers=active_carriers, prefix=prefix, min_symbols=min_symbols, precoder=precoder, precoder_p=precoder_p, precoder_q=precoder_q, max_loop_delay=max_loop_delay, code_rate=code_rate, sounding=sounding) }
asserts: ['${ mimoblind.companion.check(lambda: mimoblind.make_link(''duplex'', sample_rate=sample_rate, transmitters=transmitters, transmit_antennas=transmit_antennas, receive_antennas=receive_antennas, modulation=modulation, fec=fec, packet_size=packet_size, max_frequency_offset=max_frequency_offset, front_end=front_end, node=node, method=method, subcarriers=subcarriers, active_carriers=active_carriers, prefix=prefix, min_symbols=min_symbols, precoder=precoder, precoder_p=precoder_p, precoder_q=precoder_q, max_loop_delay=max_loop_delay, code_rate=code_rate, sounding=sounding)) }']
templates:
  imports: from gnuradio import mimoblind
  var_make: self.${id} = ${id} = mimoblind.make_link('duplex', sample_rate=${sample_rate}, transmitters=${transmitters}, transmit_antennas=${transmit_antennas}, receive_antennas=${receive_antennas}, modulation='${modulation}', fec='${fec}', packet_size=${packet_size}, max_frequency_offset=${max_frequency_offset}, front_end=${front_end}, node=${node}, method=${method}, subcarriers=${subcarriers}, active_carriers=${active_carriers}, prefix=${prefix}, min_symbols=${min_symbols}, precoder='${precoder}', precoder_p=${precoder_p}, precoder_q=${precoder_q}, max_loop_delay=${max_loop_delay}, code_rate='${code_rate}', sounding=${sounding})
  callbacks: ['self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''sample_rate'': ${sample_rate}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''transmitters'': ${transmitters}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''transmit_antennas'': ${transmit_antennas}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''receive_antennas'': ${receive_antennas}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''packet_size'': ${packet_size}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''max_frequency_offset'': ${max_frequency_offset}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''front_end'': ${front_end}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''node'': ${node}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''method'': ${method}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''subcarriers'': ${subcarriers}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''active_carriers'': ${active_carriers}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''prefix'': ${prefix}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''min_symbols'': ${min_symbols}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''precoder_p'': ${precoder_p}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''precoder_q'': ${precoder_q}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''max_loop_delay'': ${max_loop_delay}}))', 'self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), {''sounding'': ${sounding}}))']
documentation: |
  The settings that both ends of a duplex link share. The other blocks' Link parameter names it. Dropped as it is, it takes the ID link as soon as a block looks for that. Link File reads the same keys from a file.

  These follow a QT GUI Range or Chooser while the flowgraph runs: max_frequency_offset, front_end, sounding, max_loop_delay. The others need a restart, and say so.

  Parameters:
      sample_rate: samples per second (1000 to 1e+09)
      transmitters: this node and the remote one (2)
      transmit_antennas: transmit antennas of each node (1 to 2)
      receive_antennas: receive antennas of this node (transmit_antennas to 4)
      modulation: constellation of the payload (bpsk, qpsk, 8psk, 16qam, 64qam)
      fec: error-correcting code (conv, ldpc, none)
      packet_size: most payload bytes in a packet (1 to 1500)
      max_frequency_offset: largest carrier offset of a transmitter against the receiver, Hz (0 to 4 * sample_rate / subcarriers)
      front_end: remove tones, neighbours, jammers and impulses before the receiver
      node: which end this is; the two ends differ in this key alone (0, 1)
      method: estimator of both channels; subspace also changes the burst (refined, subspace, or a plug-in's)
      subcarriers: size of the Fourier transform (64, 128, 256)
      active_carriers: carriers in use, an even number; 0 for 13 in 16 (0, or 5/8 of subcarriers to subcarriers - 2)
      prefix: cyclic prefix, the longest spread of the paths, samples (4 to subcarriers / 4)
      min_symbols: fewest OFDM symbols in a burst; 0 for what the method needs (0, or 8 to 4096; for subspace, at least 2 * carriers * transmit_antennas + 2)
      precoder: widely linear precoder; auto is real for subspace, else none (auto, none, real, paired, repeated, custom)
      precoder_p: custom square P, row by row as real and imaginary parts
      precoder_q: custom square Q, in the same way
      max_loop_delay: latest that this node hears what it sends, samples (0 to 4096)
      code_rate: rate of the ldpc code (1/3, 1/2, 2/3, 3/4, 5/6)
      sounding: measure each good packet's impulse response, delay spread, Doppler, level and EVM; costs CPU time
file_format: 1

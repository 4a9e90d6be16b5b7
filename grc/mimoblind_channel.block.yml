# Written by grc/generate.py.
id: mimoblind_channel
label: MIMO Channel
category: '[MIMO Blind]'
flags: [python]
parameters:
- {id: link, label: Link, dtype: raw, default: link}
- {id: snr, label: SNR (dB), dtype: real, default: '20.0', hide: none}
- {id: combined, label: Combined, dtype: bool, default: 'False', hide: part}
- id: fading
  label: Fading
  dtype: enum
  options: [rayleigh, rician, none]
  default: rayleigh
  hide: none
- {id: rician_k, label: Rician k (dB), dtype: real, default: '6.0', hide: part}
- {id: path_delays, label: Path delays (samples), dtype: raw, default: None, hide: part}
- {id: path_powers, label: Path powers (dB), dtype: raw, default: None, hide: part}
- {id: redraw, label: Redraw, dtype: bool, default: 'True', hide: part}
- {id: powers, label: Powers (dB), dtype: raw, default: None, hide: part, category: Transmitters}
- {id: silent, label: Silent, dtype: raw, default: None, hide: part, category: Transmitters}
- {id: offsets, label: Offsets (Hz), dtype: raw, default: None, hide: none, category: Transmitters}
- {id: max_offset, label: Max offset (Hz), dtype: raw, default: None, hide: part, category: Transmitters}
- {id: delays, label: Delays (samples), dtype: raw, default: None, hide: none, category: Transmitters}
- {id: max_delay, label: Max delay (symbols), dtype: raw, default: None, hide: part, category: Transmitters}
- {id: common_delay, label: Common delay (symbols), dtype: raw, default: None, hide: part, category: Transmitters}
- {id: clock_errors, label: Clock errors (ppm), dtype: raw, default: None, hide: part, category: Transmitters}
- {id: max_clock_error, label: Max clock error (ppm), dtype: real, default: '0.0', hide: part, category: Transmitters}
- {id: linewidth, label: Linewidth (Hz), dtype: real, default: '0.0', hide: part, category: Transmitters}
- {id: tx_iq_gain, label: Tx IQ gain (dB), dtype: raw, default: None, hide: part, category: Transmitters}
- {id: tx_iq_phase, label: Tx IQ phase (deg), dtype: raw, default: None, hide: part, category: Transmitters}
- {id: tx_distortion, label: Tx distortion (dB), dtype: raw, default: None, hide: part, category: Transmitters}
- {id: tx_distortion_phase, label: Tx distortion phase (deg), dtype: raw, default: None, hide: part, category: Transmitters}
- {id: dc, label: DC, dtype: complex, default: 0j, hide: part, category: Receiver}
- {id: iq_gain, label: IQ gain (dB), dtype: real, default: '0.0', hide: part, category: Receiver}
- {id: iq_phase, label: IQ phase (deg), dtype: real, default: '0.0', hide: part, category: Receiver}
- {id: adc_bits, label: ADC bits, dtype: int, default: '0', hide: part, category: Receiver}
- {id: adc_full_scale, label: ADC full scale, dtype: real, default: '0.0', hide: part, category: Receiver}
- {id: seed, label: Seed, dtype: int, default: '0', hide: part}
- {id: gains, label: Given gains, dtype: raw, default: None, hide: part}
- {id: transmitters, label: Transmitters, dtype: int, default: '0', hide: part}
- id: vector
  label: Output
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [One stream per antenna, One vector stream]
  hide: part
inputs:
- {label: tx, domain: stream, dtype: complex, multiplicity: '${ ((transmitters or link.transmitters) * link.transmit_antennas if hasattr(link, ''scheme'') else 8) }'}
outputs:
- {label: rx, domain: stream, dtype: complex, vlen: '${ (link.receive_antennas if hasattr(link, ''scheme'') else 8) if vector else 1 }', multiplicity: '${ 1 if vector else (link.receive_antennas if hasattr(link, ''scheme'') else 8) }'}
asserts: ['${ mimoblind.companion.check_channel(link, transmitters, gains=gains, snr=snr, combined=combined, fading=fading, rician_k=rician_k, path_delays=path_delays, path_powers=path_powers, redraw=redraw, powers=powers, silent=silent, offsets=offsets, max_offset=max_offset, delays=delays, max_delay=max_delay, common_delay=common_delay, clock_errors=clock_errors, max_clock_error=max_clock_error, linewidth=linewidth, tx_iq_gain=tx_iq_gain, tx_iq_phase=tx_iq_phase, tx_distortion=tx_distortion, tx_distortion_phase=tx_distortion_phase, dc=dc, iq_gain=iq_gain, iq_phase=iq_phase, adc_bits=adc_bits, adc_full_scale=adc_full_scale, seed=seed) }']
templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.channel(${link}, ${transmitters}, ${vector}, gains=${gains}, snr=${snr}, combined=${combined}, fading='${fading}', rician_k=${rician_k}, path_delays=${path_delays}, path_powers=${path_powers}, redraw=${redraw}, powers=${powers}, silent=${silent}, offsets=${offsets}, max_offset=${max_offset}, delays=${delays}, max_delay=${max_delay}, common_delay=${common_delay}, clock_errors=${clock_errors}, max_clock_error=${max_clock_error}, linewidth=${linewidth}, tx_iq_gain=${tx_iq_gain}, tx_iq_phase=${tx_iq_phase}, tx_distortion=${tx_distortion}, tx_distortion_phase=${tx_distortion_phase}, dc=${dc}, iq_gain=${iq_gain}, iq_phase=${iq_phase}, adc_bits=${adc_bits}, adc_full_scale=${adc_full_scale}, seed=${seed})
  callbacks: ['update(**{''snr'': ${snr}})', 'update(**{''combined'': ${combined}})', 'update(**{''fading'': ''${fading}''})', 'update(**{''rician_k'': ${rician_k}})', 'update(**{''path_delays'': ${path_delays}})', 'update(**{''path_powers'': ${path_powers}})', 'update(**{''redraw'': ${redraw}})', 'update(**{''powers'': ${powers}})', 'update(**{''silent'': ${silent}})', 'update(**{''offsets'': ${offsets}})', 'update(**{''max_offset'': ${max_offset}})', 'update(**{''delays'': ${delays}})', 'update(**{''max_delay'': ${max_delay}})', 'update(**{''common_delay'': ${common_delay}})', 'update(**{''clock_errors'': ${clock_errors}})', 'update(**{''max_clock_error'': ${max_clock_error}})', 'update(**{''linewidth'': ${linewidth}})', 'update(**{''tx_iq_gain'': ${tx_iq_gain}})', 'update(**{''tx_iq_phase'': ${tx_iq_phase}})', 'update(**{''tx_distortion'': ${tx_distortion}})', 'update(**{''tx_distortion_phase'': ${tx_distortion_phase}})', 'update(**{''dc'': ${dc}})', 'update(**{''iq_gain'': ${iq_gain}})', 'update(**{''iq_phase'': ${iq_phase}})', 'update(**{''adc_bits'': ${adc_bits}})', 'update(**{''adc_full_scale'': ${adc_full_scale}})', 'update(**{''seed'': ${seed}})', 'update(**{''gains'': ${gains}})', 'update(**{''transmitters'': ${transmitters}})', 'update(**{''link'': ${ str(link).replace(''.replace('', '' .replace('') }})']
documentation: |
  A simulated channel between free-running transmitters and one receiver. Sliders can drive it.

  Inputs:
      One stream per transmit antenna, transmitter by transmitter. A packet_len tag starts a burst, for which the channel is drawn afresh. A transmitter that is idle between bursts counts as silent.

  Outputs:
      One stream per receive antenna, or one vector stream.

  Parameters (a list has one value per transmitter; None takes what is typical of the link):
      snr: mean Es/N0 of a transmitter at one antenna, dB (-100 to 300)
      combined: snr is instead summed over antennas and transmitters, and met in every burst
      fading: law of the gains; none is unit gain (rayleigh, rician, none)
      rician_k: direct over scattered power in the first path, dB (-100 to 100)
      path_delays: delay of each path, samples (0 to 1024)
      path_powers: relative power of each path, dB (-200 to 200)
      redraw: draw gains, offsets, delays and clock errors afresh for each burst
      powers: power of each transmitter relative to snr, dB (-200 to 200)
      silent: transmitters that are dead (0 to transmitters - 1)
      offsets: carrier offset of each transmitter, Hz (within half the sample rate)
      max_offset: largest carrier offset either way, Hz (0 to half the sample rate)
      delays: delay of each transmitter, samples (-65536 to 65536)
      max_delay: largest delay either way, symbols (0 to 1024)
      common_delay: largest further delay that all transmitters share, symbols (0 to 1024)
      clock_errors: sample-clock error of each transmitter, ppm (-1000 to 1000)
      max_clock_error: largest sample-clock error either way, ppm (0 to 1000)
      linewidth: phase-noise linewidth of each transmitter, Hz (0 to 1e+06)
      tx_iq_gain: each transmitter's gain of I over Q, dB (-20 to 20)
      tx_iq_phase: each transmitter's quadrature error, degrees (-45 to 45)
      tx_distortion: third-order distortion of each transmitter's amplifiers against its signal, dB (-300 to -10)
      tx_distortion_phase: its angle; 0 only compresses and 90 only turns the phase, degrees (-180 to 180)
      dc: receiver's DC offset; a burst's rms is 0.25 (0 to 1e+06)
      iq_gain: receiver's gain of I over Q, dB (-20 to 20)
      iq_phase: receiver's quadrature error, degrees (-45 to 45)
      adc_bits: bits of the receiver's converters; 0 for no quantisation (0 to 24)
      adc_full_scale: level at which they clip; 0 for 12 dB above the mean (0 to 1e+09)
      seed: seed of everything random (0 to 9.22337e+18)
      Given gains: an array, or a .npy file's path, shaped ([bursts,] receive, transmit[, paths])
      Transmitters: 0 for the link's, or up to 256; more add interferers
file_format: 1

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
- {id: tone, label: Tone (dB), dtype: raw, default: None, hide: part, category: Interference}
- {id: tone_frequency, label: Tone frequency (Hz), dtype: raw, default: None, hide: part, category: Interference}
- {id: tone_linewidth, label: Tone linewidth (Hz), dtype: real, default: '0.5', hide: part, category: Interference}
- {id: neighbour, label: Neighbour (dB), dtype: raw, default: None, hide: part, category: Interference}
- {id: neighbour_frequency, label: Neighbour frequency (Hz), dtype: raw, default: None, hide: part, category: Interference}
- {id: neighbour_width, label: Neighbour width (Hz), dtype: raw, default: None, hide: part, category: Interference}
- {id: jammer, label: Jammer (dB), dtype: raw, default: None, hide: part, category: Interference}
- {id: jammer_frequency, label: Jammer frequency (Hz), dtype: raw, default: None, hide: part, category: Interference}
- {id: jammer_width, label: Jammer width (Hz), dtype: raw, default: None, hide: part, category: Interference}
- {id: jammer_angle, label: Jammer angle (deg), dtype: raw, default: None, hide: part, category: Interference}
- {id: skirt_order, label: Skirt order, dtype: int, default: '8', hide: part, category: Interference}
- {id: foreign_packet, label: Foreign packet (dB), dtype: raw, default: None, hide: part, category: Interference}
- {id: foreign_frequency, label: Foreign frequency (Hz), dtype: raw, default: None, hide: part, category: Interference}
- {id: foreign_width, label: Foreign width (Hz), dtype: raw, default: None, hide: part, category: Interference}
- {id: foreign_share, label: Foreign share, dtype: real, default: '0.1', hide: part, category: Interference}
- {id: impulses, label: Impulses (dB), dtype: raw, default: None, hide: part, category: Interference}
- {id: impulse_probability, label: Impulse probability, dtype: raw, default: None, hide: part, category: Interference}
- {id: gain_step, label: Gain step (dB), dtype: real, default: '0.0', hide: part, category: Interference}
- {id: interference, label: Interference, dtype: file_open, default: '', hide: part, category: Recorded interference}
- {id: interference_level, label: Interference level (dB), dtype: real, default: '20.0', hide: part, category: Recorded interference}
- {id: interference_frequency, label: Interference frequency (Hz), dtype: real, default: '0.0', hide: part, category: Recorded interference}
- {id: interference_rate, label: Interference rate (S/s), dtype: real, default: '0.0', hide: part, category: Recorded interference}
- {id: interference_format, label: Interference format, dtype: string, default: '', hide: part, category: Recorded interference}
- {id: interference_array, label: Interference array, dtype: string, default: '', hide: part, category: Recorded interference}
- {id: redraw_interferers, label: Redraw interferers, dtype: bool, default: 'False', hide: part, category: Interference}
- {id: delay_spread, label: Delay spread (symbols), dtype: raw, default: None, hide: part}
- id: profile
  label: Profile
  dtype: enum
  options: [exponential, tdl-a, tdl-b, tdl-c, tdl-d, tdl-e]
  default: exponential
  hide: part
- {id: doppler, label: Doppler (Hz), dtype: real, default: '0.0', hide: part}
- {id: carrier_drift, label: Carrier drift (Hz/s), dtype: raw, default: None, hide: part, category: Transmitters}
- {id: tx_leakage, label: Tx leakage (dB), dtype: raw, default: None, hide: part, category: Transmitters}
- {id: reflector, label: Reflector (dB), dtype: raw, default: None, hide: part, category: Reflectors}
- {id: reflector_doppler, label: Reflector doppler (Hz), dtype: raw, default: None, hide: part, category: Reflectors}
- {id: reflector_delay, label: Reflector delay (samples), dtype: raw, default: None, hide: part, category: Reflectors}
inputs:
- {label: tx, domain: stream, dtype: complex, multiplicity: '${ ((transmitters or link.transmitters) * link.transmit_antennas if hasattr(link, ''scheme'') else 8) }'}
outputs:
- {label: rx, domain: stream, dtype: complex, vlen: '${ (link.receive_antennas if hasattr(link, ''scheme'') else 8) if vector else 1 }', multiplicity: '${ 1 if vector else (link.receive_antennas if hasattr(link, ''scheme'') else 8) }'}
asserts: ['${ mimoblind.companion.check_channel(link, transmitters, gains=gains, snr=snr, combined=combined, fading=fading, rician_k=rician_k, path_delays=path_delays, path_powers=path_powers, redraw=redraw, powers=powers, silent=silent, offsets=offsets, max_offset=max_offset, delays=delays, max_delay=max_delay, common_delay=common_delay, clock_errors=clock_errors, max_clock_error=max_clock_error, linewidth=linewidth, tx_iq_gain=tx_iq_gain, tx_iq_phase=tx_iq_phase, tx_distortion=tx_distortion, tx_distortion_phase=tx_distortion_phase, dc=dc, iq_gain=iq_gain, iq_phase=iq_phase, adc_bits=adc_bits, adc_full_scale=adc_full_scale, seed=seed, tone=tone, tone_frequency=tone_frequency, tone_linewidth=tone_linewidth, neighbour=neighbour, neighbour_frequency=neighbour_frequency, neighbour_width=neighbour_width, jammer=jammer, jammer_frequency=jammer_frequency, jammer_width=jammer_width, jammer_angle=jammer_angle, skirt_order=skirt_order, foreign_packet=foreign_packet, foreign_frequency=foreign_frequency, foreign_width=foreign_width, foreign_share=foreign_share, impulses=impulses, impulse_probability=impulse_probability, gain_step=gain_step, interference=interference, interference_level=interference_level, interference_frequency=interference_frequency, interference_rate=interference_rate, interference_format=interference_format, interference_array=interference_array, redraw_interferers=redraw_interferers, delay_spread=delay_spread, profile=profile, doppler=doppler, carrier_drift=carrier_drift, tx_leakage=tx_leakage, reflector=reflector, reflector_doppler=reflector_doppler, reflector_delay=reflector_delay) }']
templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.channel(${link}, ${transmitters}, ${vector}, gains=${gains}, snr=${snr}, combined=${combined}, fading='${fading}', rician_k=${rician_k}, path_delays=${path_delays}, path_powers=${path_powers}, redraw=${redraw}, powers=${powers}, silent=${silent}, offsets=${offsets}, max_offset=${max_offset}, delays=${delays}, max_delay=${max_delay}, common_delay=${common_delay}, clock_errors=${clock_errors}, max_clock_error=${max_clock_error}, linewidth=${linewidth}, tx_iq_gain=${tx_iq_gain}, tx_iq_phase=${tx_iq_phase}, tx_distortion=${tx_distortion}, tx_distortion_phase=${tx_distortion_phase}, dc=${dc}, iq_gain=${iq_gain}, iq_phase=${iq_phase}, adc_bits=${adc_bits}, adc_full_scale=${adc_full_scale}, seed=${seed}, tone=${tone}, tone_frequency=${tone_frequency}, tone_linewidth=${tone_linewidth}, neighbour=${neighbour}, neighbour_frequency=${neighbour_frequency}, neighbour_width=${neighbour_width}, jammer=${jammer}, jammer_frequency=${jammer_frequency}, jammer_width=${jammer_width}, jammer_angle=${jammer_angle}, skirt_order=${skirt_order}, foreign_packet=${foreign_packet}, foreign_frequency=${foreign_frequency}, foreign_width=${foreign_width}, foreign_share=${foreign_share}, impulses=${impulses}, impulse_probability=${impulse_probability}, gain_step=${gain_step}, interference=${interference}, interference_level=${interference_level}, interference_frequency=${interference_frequency}, interference_rate=${interference_rate}, interference_format=${interference_format}, interference_array=${interference_array}, redraw_interferers=${redraw_interferers}, delay_spread=${delay_spread}, profile='${profile}', doppler=${doppler}, carrier_drift=${carrier_drift}, tx_leakage=${tx_leakage}, reflector=${reflector}, reflector_doppler=${reflector_doppler}, reflector_delay=${reflector_delay})
  callbacks: ['update(**{''snr'': ${snr}})', 'update(**{''combined'': ${combined}})', 'update(**{''fading'': ''${fading}''})', 'update(**{''rician_k'': ${rician_k}})', 'update(**{''path_delays'': ${path_delays}})', 'update(**{''path_powers'': ${path_powers}})', 'update(**{''redraw'': ${redraw}})', 'update(**{''powers'': ${powers}})', 'update(**{''silent'': ${silent}})', 'update(**{''offsets'': ${offsets}})', 'update(**{''max_offset'': ${max_offset}})', 'update(**{''delays'': ${delays}})', 'update(**{''max_delay'': ${max_delay}})', 'update(**{''common_delay'': ${common_delay}})', 'update(**{''clock_errors'': ${clock_errors}})', 'update(**{''max_clock_error'': ${max_clock_error}})', 'update(**{''linewidth'': ${linewidth}})', 'update(**{''tx_iq_gain'': ${tx_iq_gain}})', 'update(**{''tx_iq_phase'': ${tx_iq_phase}})', 'update(**{''tx_distortion'': ${tx_distortion}})', 'update(**{''tx_distortion_phase'': ${tx_distortion_phase}})', 'update(**{''dc'': ${dc}})', 'update(**{''iq_gain'': ${iq_gain}})', 'update(**{''iq_phase'': ${iq_phase}})', 'update(**{''adc_bits'': ${adc_bits}})', 'update(**{''adc_full_scale'': ${adc_full_scale}})', 'update(**{''seed'': ${seed}})', 'update(**{''tone'': ${tone}})', 'update(**{''tone_frequency'': ${tone_frequency}})', 'update(**{''tone_linewidth'': ${tone_linewidth}})', 'update(**{''neighbour'': ${neighbour}})', 'update(**{''neighbour_frequency'': ${neighbour_frequency}})', 'update(**{''neighbour_width'': ${neighbour_width}})', 'update(**{''jammer'': ${jammer}})', 'update(**{''jammer_frequency'': ${jammer_frequency}})', 'update(**{''jammer_width'': ${jammer_width}})', 'update(**{''jammer_angle'': ${jammer_angle}})', 'update(**{''skirt_order'': ${skirt_order}})', 'update(**{''foreign_packet'': ${foreign_packet}})', 'update(**{''foreign_frequency'': ${foreign_frequency}})', 'update(**{''foreign_width'': ${foreign_width}})', 'update(**{''foreign_share'': ${foreign_share}})', 'update(**{''impulses'': ${impulses}})', 'update(**{''impulse_probability'':
      ${impulse_probability}})', 'update(**{''gain_step'': ${gain_step}})', 'update(**{''interference'': ${interference}})', 'update(**{''interference_level'': ${interference_level}})', 'update(**{''interference_frequency'': ${interference_frequency}})', 'update(**{''interference_rate'': ${interference_rate}})', 'update(**{''interference_format'': ${interference_format}})', 'update(**{''interference_array'': ${interference_array}})', 'update(**{''redraw_interferers'': ${redraw_interferers}})', 'update(**{''delay_spread'': ${delay_spread}})', 'update(**{''profile'': ''${profile}''})', 'update(**{''doppler'': ${doppler}})', 'update(**{''carrier_drift'': ${carrier_drift}})', 'update(**{''tx_leakage'': ${tx_leakage}})', 'update(**{''reflector'': ${reflector}})', 'update(**{''reflector_doppler'': ${reflector_doppler}})', 'update(**{''reflector_delay'': ${reflector_delay}})', 'update(**{''gains'': ${gains}})', 'update(**{''transmitters'': ${transmitters}})', 'update(**{''link'': ${ str(link).replace(''.replace('', '' .replace('') }})']
documentation: |
  A simulated channel between free-running transmitters and one receiver. Sliders can drive it.

  Inputs:
      One stream per transmit antenna, transmitter by transmitter. A packet_len tag starts a burst, for which the channel is drawn afresh. A transmitter that is idle between bursts counts as silent.

  Outputs:
      One stream per receive antenna, or one vector stream.

  Parameters (a list has one value per transmitter; None takes what is typical of the link):
      snr: mean Es/N0 per transmitter and antenna, dB (-100 to 300)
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
      delay_spread: rms delay spread of the paths, symbols (0 to 128, with the last path within 1024 samples; not with path delays, powers or given gains)
      profile: power delay profile that delay_spread scales (exponential, tdl-a, tdl-b, tdl-c, tdl-d, tdl-e)
      doppler: largest Doppler shift, Hz (0 to 1% of the sample rate)
      carrier_drift: drift of each transmitter's carrier, Hz/s (-1e+12 to 1e+12)
      tx_leakage: each transmitter's LO leakage against its signal, dB (-300 to 20)
      reflector: each moving echo of a duplex node's own signal, over the noise per antenna, dB (-100 to 200)
      reflector_doppler: its Doppler shift, Hz (within 1% of the sample rate)
      reflector_delay: its delay, samples (0 to 1024)
      Given gains: an array, or a .npy file's path, shaped ([bursts,] receive, transmit[, paths])
      Transmitters: 0 for the link's, or up to 256; more add interferers

  Interference (levels are over one transmitter's mean power per antenna; a list of levels makes several interferers, and None or [] makes none):
      tone: level of each tone, dB (-100 to 100)
      tone_frequency: its frequency; by default drawn within the link's band, Hz (within half the sample rate)
      tone_linewidth: phase-noise linewidth of the tones, Hz (0 to 1e+06)
      neighbour: level of each neighbour: band-limited noise beside the link's band, dB (-100 to 100)
      neighbour_frequency: its centre; by default 0.33 of the sample rate, Hz (within half the sample rate)
      neighbour_width: its 3 dB width; by default 0.2 of the sample rate, Hz (0.0001 to 1 times the sample rate)
      jammer: level of each jammer: band-limited noise from one direction, dB (-100 to 100)
      jammer_frequency: its centre; by default 0, Hz (within half the sample rate)
      jammer_width: its 3 dB width; by default 0.2 of the sample rate, Hz (0.0001 to 1 times the sample rate)
      jammer_angle: its angle from the broadside of a half-wavelength array; by default drawn, degrees (-90 to 90)
      skirt_order: order of the Butterworth filter of neighbours and jammers (1 to 16)
      foreign_packet: level of each other system's GFSK packet that hits every burst, dB (-100 to 100)
      foreign_frequency: its centre; by default drawn within the link's band, Hz (within half the sample rate)
      foreign_width: its width: twice its bit rate; by default 0.2 of the sample rate, Hz (0.0001 to 1 times the sample rate)
      foreign_share: share of the burst that it covers (0 to 1)
      impulses: mean level of impulses that last one sample and hit all antennas, dB (-100 to 100)
      impulse_probability: share of the samples that they hit; by default 0.001 (0 to 1)
      gain_step: step of the receiver's gain within a burst; the next burst undoes it, dB (-60 to 60)
      interference: IQ recording to play in a loop as an interferer
      interference_level: its mean level, dB (-100 to 100)
      interference_frequency: where its centre is put, Hz (within half the sample rate)
      interference_rate: its sample rate; 0 for the file's or else the link's, samples per second (0 to 1e+12)
      interference_format: its sample type if the file does not say: cf32 or cs16 or cs8 or cu8
      interference_array: its array in a .npz or .mat or HDF5 file
      redraw_interferers: draw each interferer's gains across the antennas afresh for each burst
file_format: 1

id: mimoblind_cooperative_gsic_estimator
label: GSIC Estimator
category: '[MIMO Blind]/Cooperative/Stages'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link}

inputs:
- {label: rx, domain: stream, dtype: complex, multiplicity: '${ getattr(link, "receive_antennas", 8) }'}

outputs:
- {label: rx, domain: stream, dtype: complex, multiplicity: '${ getattr(link, "receive_antennas", 8) }'}
- {id: estimates, domain: message, optional: true}

asserts:
- |-
  ${ mimoblind.companion.check_with(link, 'cooperative') }

templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.cooperative.gsic_estimator(${link})
  callbacks:
  - "update(**{'link': ${ str(link).replace('.replace(', ' .replace(') }})"

documentation: |
  Searches for the sensors' Gold training and estimates each one's carrier offset, delay and channel, by the link's method: joint, gsic or correlation.

  Inputs:
      One stream per antenna, at the link's sample rate and any scale.

  Outputs:
      The same streams, with a cooperative_estimate tag just before each training. It holds offset (cycles per sample), delay (samples from the tag), channel, detected, noise_var, dc and error bars.
      estimates: a dictionary of sample and links: for each sensor heard, its offset_hz, delay_samples, snr_db, channel and error bars. Noise or payload can cause a rare false one.

  Parameters:
      Link: a Cooperative Link or Link File block's ID

file_format: 1

id: mimoblind_duplex_canceller
label: Self-Interference Canceller
category: '[MIMO Blind]/Duplex'
flags: [python]

parameters:
- {id: model, label: Model, dtype: enum, default: nonlinear, options: [nonlinear, widely_linear, linear], option_labels: [Nonlinear, Widely linear, Linear]}
- {id: transmit_antennas, label: Transmit antennas, dtype: int, default: '1', hide: part}
- {id: receive_antennas, label: Receive antennas, dtype: int, default: '1', hide: part}
- {id: taps, label: Taps, dtype: int, default: '44', hide: part}
- {id: nonlinear_taps, label: Nonlinear taps, dtype: int, default: '17', hide: '${ "part" if model == "nonlinear" else "all" }'}
- {id: max_delay, label: Max delay (samples), dtype: int, default: '4096', hide: part}
- {id: training, label: Training (samples), dtype: int, default: '18000'}
- {id: interval, label: Refit interval (samples), dtype: int, default: '1000000'}

inputs:
- {label: own, domain: stream, dtype: complex, multiplicity: '${ transmit_antennas }'}
- {label: rx, domain: stream, dtype: complex, multiplicity: '${ receive_antennas }'}

outputs:
- {label: residual, domain: stream, dtype: complex, multiplicity: '${ receive_antennas }'}
- {id: cancellation, domain: message, optional: true}
- {id: report, domain: message, optional: true}

asserts:
- |-
  ${ mimoblind.companion.check(lambda: mimoblind.duplex.canceller_stream(transmit_antennas, receive_antennas, model, taps, nonlinear_taps, max_delay, training, interval)) }

templates:
  imports: from gnuradio import mimoblind
  make: |-
    mimoblind.duplex.canceller(${transmit_antennas}, ${receive_antennas}, '${model}', taps=${taps},
        nonlinear_taps=${nonlinear_taps}, max_delay=${max_delay}, training=${training}, interval=${interval})
  callbacks:
  - "update(**{'taps': ${taps}})"
  - "update(**{'nonlinear_taps': ${nonlinear_taps}})"
  - "update(**{'max_delay': ${max_delay}})"
  - "update(**{'training': ${training}})"
  - "update(**{'interval': ${interval}})"

documentation: |
  Removes a transmitter's own signal from what its receiver hears, for any waveform at any scale. It finds the delay and the DC itself. Transmitter and receiver must share their oscillator and clock, and the receiver must not clip.

  Inputs:
      own: what is sent, a stream per transmit antenna
      rx: what is heard meanwhile, a stream per receive antenna

  Outputs:
      residual: rx, less the self-interference and DC. It is aligned with the input, comes up to Training + Max delay samples later, and carries no tags.
      cancellation: the pair (cancellation_db . value) for each block of Training samples, for QT GUI Digital Number Control; a Message Edit Box can crash on such a stream. A remote signal stays in the residual, and so lowers the figure.
      report: a dictionary of cancellation_db, sample, count, received_power, residual_power, delay and trained

  Parameters:
      Model: Linear fits the paths; Widely linear adds the mixer's image; Nonlinear adds the amplifier's products up to order 7
      Transmit antennas, Receive antennas: 1 to 8
      Taps: 1 to 512 coefficients of the signal and of its image, about the strongest path
      Nonlinear taps: 1 to 512 coefficients of each product; at most 3000 coefficients in all
      Max delay: how far either way to seek the strongest path, 0 to 1048576; no more than half of Training is searched
      Training: length of each fit, over twice the number of coefficients and up to 2097152. The default suits one transmit antenna; use more if a remote signal is strong.
      Refit interval: between fits. A drifting echo is followed between them, and a fit is also repeated when the residual doubles. 0 fits once and follows nothing.

file_format: 1

id: mimoblind_duplex_precoder
label: Widely Linear Precoder
category: '[MIMO Blind]/Duplex/Stages'
flags: [python]

parameters:
- {id: preset, label: Preset, dtype: enum, default: real, options: [real, paired, repeated, none, custom]}
- {id: constellation, label: Constellation, dtype: enum, default: qpsk, options: [bpsk, qpsk, 8psk, 16qam]}
- {id: p, label: P, dtype: raw, default: 0.632+0.316j, hide: '${ "none" if preset == "custom" else "all" }'}
- {id: q, label: Q, dtype: raw, default: 0.632-0.316j, hide: '${ "none" if preset == "custom" else "all" }'}

inputs:
- {domain: stream, dtype: complex}

outputs:
- {domain: stream, dtype: complex}

asserts:
- ${ preset != 'custom' or mimoblind.duplex.Precoder(p, q, constellation).rate > 0 }

templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.duplex.precoder('${preset}', '${constellation}', ${p}, ${q})

documentation: |
  Replaces each group X of symbols with P X + Q conj(X). Confining the symbols to half their real dimensions is what lets the subspace estimator work, and it costs distance or rate.

  Input:
      Symbols of the constellation, at unit mean power.

  Output:
      The precoded values. Tags move with their group, and packet_len is rescaled.

  Parameters:
      Preset:
          real: turns each symbol and keeps its real part. The least distance falls by 4.0 dB for QPSK, 8.9 dB for 8PSK and 9.3 dB for 16QAM.
          paired: merges two symbols into v and sends v, conj(v). It falls by 4.0 dB for QPSK.
          repeated: sends X, conj(X). No distance is lost, but the rate halves.
          none: changes nothing
          custom: your own P and Q
      Constellation: of the symbols before precoding
      P, Q: numbers, or matrices (outputs, inputs) as nested lists. They are refused if two groups of symbols give the same result.

file_format: 1

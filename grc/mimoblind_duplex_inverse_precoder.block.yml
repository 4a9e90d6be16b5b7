id: mimoblind_duplex_inverse_precoder
label: Inverse Widely Linear Precoder
category: '[MIMO Blind]/Duplex/Stages'
flags: [python]

parameters:
- {id: preset, label: Preset, dtype: enum, default: real, options: [real, paired, repeated, none, custom]}
- {id: constellation, label: Constellation, dtype: enum, default: qpsk, options: [bpsk, qpsk, 8psk, 16qam, 64qam, object], option_labels: [BPSK, QPSK, 8PSK, 16QAM, 64QAM, Constellation Object]}
- {id: constellation_object, label: Constellation Object, dtype: raw, default: None, hide: '${ "none" if constellation == "object" else "all" }'}
- {id: p, label: P, dtype: raw, default: 0.632+0.316j, hide: '${ "none" if preset == "custom" else "all" }'}
- {id: q, label: Q, dtype: raw, default: 0.632-0.316j, hide: '${ "none" if preset == "custom" else "all" }'}

inputs:
- {label: precoded, domain: stream, dtype: complex}

outputs:
- {label: symbols, domain: stream, dtype: complex}

asserts:
- |-
  ${ mimoblind.companion.check(lambda: mimoblind.duplex.make_precoder(preset, constellation_object if constellation == 'object' else constellation, p, q)) }

templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.duplex.inverse_precoder('${preset}', ${ constellation_object if str(constellation) == 'object' else repr(str(constellation)) }, ${p}, ${q})
  callbacks:
  - "update(**{'p': ${p}})"
  - "update(**{'q': ${q}})"

documentation: |
  Undoes Widely Linear Precoder by choosing, for each group, the symbols whose precoded values lie nearest. Give both blocks the same parameters.

  Input:
      Equalised precoded values, starting with a whole group.

  Output:
      Points of the constellation. Tags move with their group, and packet_len is rescaled.

  Parameters:
      Preset:
          real: turns each symbol and keeps its real part. The least distance falls by 4.0 dB for QPSK, 8.9 dB for 8PSK, 9.3 dB for 16QAM and 15.1 dB for 64QAM.
          paired: merges two symbols into v and sends v, conj(v). It falls by 4.0 dB for QPSK.
          repeated: sends X, conj(X). No distance is lost, but the rate halves.
          none: changes nothing
          custom: your own P and Q
      Constellation: of the symbols before precoding: one of ours at unit power, or a Constellation Object's ID, with that object's own points and power
      P, Q: numbers, or matrices (outputs, inputs) as nested lists. They are refused if two groups of symbols give the same result.

file_format: 1

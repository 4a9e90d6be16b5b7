id: mimoblind_correlative_filter
label: Correlative Filter
category: '[MIMO Blind]/Correlative/Stages'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link}
- {id: index, label: User number, dtype: int, default: '0'}
- {id: length_key, label: Length tag, dtype: string, default: '', hide: part}

inputs:
- {label: symbols, domain: stream, dtype: complex}

outputs:
- {label: coloured, domain: stream, dtype: complex}

asserts:
- |-
  ${ mimoblind.companion.check_with(link, 'correlative', index=index) }

templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.correlative.correlative_filter(${link}, ${index}, ${length_key})
  callbacks:
  - "update(**{'link': ${ str(link).replace('.replace(', ' .replace(') }})"
  - "update(**{'index': ${index}})"
  - "update(**{'length_key': ${length_key}})"

documentation: |
  Gives a user's symbols their signature: s(k) = (a(k) + g a(k - lag)) / sqrt(2), with g = exp(2j pi user / users). Mean power and bandwidth stay the same; peak power rises by up to 3 dB.

  Input:
      White BPSK or QPSK symbols, one item per symbol. Scramble the data first: the receiver relies on their being white.

  Output:
      The coloured symbols, ready for pulse shaping.

  Parameters:
      Link: a Correlative Link or Link File block's ID; its transmitters and lag set the filter
      User number: 0 to transmitters - 1
      Length tag: empty for an endless stream. Otherwise each tagged burst is filtered from rest and grows by lag symbols.

file_format: 1

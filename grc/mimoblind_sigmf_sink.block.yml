id: mimoblind_sigmf_sink
label: Multi-channel SigMF Sink
category: '[MIMO Blind]'
flags: [python]

parameters:
- {id: path, label: Recording, dtype: file_save, default: capture}
- {id: sample_rate, label: Sample rate (S/s), dtype: real, default: link.sample_rate}
- {id: channels, label: Channels, dtype: int, default: '2'}
- {id: link, label: Link, dtype: raw, default: link, hide: part}
- {id: frequency, label: Frequency (Hz), dtype: raw, default: None, hide: part}
- {id: overwrite, label: Overwrite, dtype: bool, default: 'False'}
- {id: vector, label: Input, dtype: bool, default: 'False', options: ['False', 'True'], option_labels: [One stream per channel, One vector stream], hide: part}

inputs:
- {label: ch, domain: stream, dtype: complex, vlen: '${ channels if vector else 1 }', multiplicity: '${ 1 if vector else channels }'}

asserts:
- |-
  ${ mimoblind.companion.check(channels=(channels, 1, 256), sample_rate=(sample_rate, 1, 1e12)) }

templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.sigmf_sink(${path}, ${sample_rate}, ${channels}, link=${link}, frequency=${frequency}, overwrite=${overwrite}, vector=${vector})
  callbacks:
  - "update(**{'path': ${path}})"
  - "update(**{'sample_rate': ${sample_rate}})"
  - "update(**{'frequency': ${frequency}})"

documentation: |
  Writes all channels, interleaved as cf32_le, to one SigMF recording. It replays even if the flowgraph is killed.

  Inputs:
      One stream per channel, or one vector stream. A packet_len tag becomes an annotation. A USRP Source's tags give the true rate, frequency and time; a gap or a retune that they reveal starts a new capture.

  Parameters:
      Recording: the name, with or without .sigmf-meta
      Channels: 1 to 256
      Link: stored in the metadata; None for no link
      Frequency: the centre frequency to store where no tag gives one, or None
      Overwrite: if No, the flowgraph refuses to start when the recording exists

file_format: 1

id: mimoblind_sigmf_source
label: Multi-channel SigMF Source
category: '[MIMO Blind]'
flags: [python]

parameters:
- {id: path, label: Recording, dtype: file_open}
- {id: channels, label: Channels, dtype: int, default: '2'}
- {id: repeat, label: Repeat, dtype: bool, default: 'False'}
- {id: vector, label: Output, dtype: bool, default: 'False', options: ['False', 'True'], option_labels: [One stream a channel, One vector stream], hide: part}

outputs:
- {domain: stream, dtype: complex, vlen: '${ channels if vector else 1 }', multiplicity: '${ 1 if vector else channels }'}

asserts:
- ${ 1 <= channels <= 256 }

templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.sigmf_source(${path}, channels=${channels}, repeat=${repeat}, vector=${vector})

documentation: |
  Plays a recording as a USRP would deliver it, as fast as the flowgraph takes it. Add a Throttle to watch it in real time.

  Outputs:
      One aligned stream a channel, or one vector stream. rx_time and rx_rate tags mark the start and each gap; a packet_len tag marks each annotated burst.

  Parameters:
      Recording: either file of a SigMF pair
      Channels: how many the recording holds
      Repeat: start again at the end

file_format: 1

# Written by grc/generate.py.
id: mimoblind_correlative_transmitter
label: Correlative Transmitter
category: '[MIMO Blind]/Correlative'
flags: [python]
parameters:
- {id: link, label: Link, dtype: raw, default: link}
- {id: index, label: Transmitter number, dtype: int, default: '0'}
- {id: gap, label: Gap (samples), dtype: int, default: '1000', hide: part}
- {id: padding, label: Padding (samples), dtype: int, default: '0', hide: part}
inputs:
- {id: packets, domain: message, optional: true}
outputs:
- {label: out, domain: stream, dtype: complex, multiplicity: '${ (link.transmit_antennas if hasattr(link, ''scheme'') else 8) }'}
asserts: ['${ link.scheme == ''correlative'' }', '${ 0 <= index < link.transmitters }', '${ gap >= 0 }', '${ 0 <= padding <= 65536 }']
templates: {imports: from gnuradio import mimoblind, make: 'mimoblind.transmitter(${link}, ${index}, ${gap}, ${padding})'}
documentation: |
  A whole transmitter of a correlative link: each packet becomes a burst.

  Input:
      packets: PDUs of 1 to packet_size bytes. The metadata may give sequence, and tx_time as USRP Sink takes it.

  Output:
      One stream an antenna, of magnitude at most 1, with a packet_len tag on each burst. Give USRP Sink that tag name.

  Parameters:
      Link: a Correlative Link or Link File block's ID
      Transmitter number: from 0, different for each transmitter
      Gap: zeros between bursts, which USRP Sink does not send
      Padding: zeros at both ends of a burst, which it does send while the radio settles
file_format: 1

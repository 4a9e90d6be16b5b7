# Written by grc/generate.py.
id: mimoblind_plugin_transmitter
label: Plug-in Transmitter
category: '[MIMO Blind]/Plug-ins'
flags: [python]
parameters:
- {id: link, label: Link, dtype: raw, default: link}
- {id: index, label: Transmitter number, dtype: int, default: '0'}
- {id: gap, label: Gap (samples), dtype: int, default: '1000', hide: part}
- {id: padding, label: Padding (samples), dtype: int, default: '0', hide: part}
inputs:
- {id: packets, domain: message, optional: true}
outputs:
- {label: tx, domain: stream, dtype: complex, multiplicity: '${ (link.transmit_antennas if hasattr(link, ''scheme'') else 8) }'}
asserts: ['${ mimoblind.companion.check_with(link, None, index=index, gap=(gap, 0, 1000000000), padding=(padding, 0, 65536)) }']
templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.transmitter(${link}, ${index}, ${gap}, ${padding})
  callbacks: ['update(**{''link'': ${ str(link).replace(''.replace('', '' .replace('') }})', 'update(**{''index'': ${index}})', 'update(**{''gap'': ${gap}})', 'update(**{''padding'': ${padding}})']
documentation: |
  A whole transmitter of a link of any scheme: each packet becomes a burst.

  Input:
      packets: PDUs of 1 to packet_size bytes. The metadata may give sequence, and tx_time as USRP Sink takes it.

  Output:
      One stream per antenna, of magnitude at most 1, with a packet_len tag on each burst. Give USRP Sink that tag name. With no packet, it sends zeros for as long as the flowgraph's other transmitters send, and enough after the last burst to bring it out of the receiver.

  Parameters:
      Link: a Plug-in Link or Link File block's ID
      Transmitter number: 0 to transmitters - 1, different for each transmitter
      Gap: 0 to 1e+09 zeros between bursts, which USRP Sink does not send. With 0, nothing but bursts comes out.
      Padding: 0 to 65536 zeros at both ends of a burst, which it sends while the radio settles
file_format: 1

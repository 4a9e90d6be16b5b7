# Written by grc/generate.py.
id: mimoblind_cooperative_collector
label: Cooperative Collector
category: '[MIMO Blind]/Cooperative'
flags: [python]
parameters:
- {id: link, label: Link, dtype: raw, default: link}
- id: vector
  label: Input
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [One stream per antenna, One vector stream]
  hide: part
- id: live
  label: When behind
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['Wait (file, simulation)', Skip work (radio)]
  hide: part
inputs:
- {label: rx, domain: stream, dtype: complex, vlen: '${ (link.receiver_inputs if hasattr(link, ''scheme'') else 8) if vector else 1 }', multiplicity: '${ 1 if vector else (link.receiver_inputs if hasattr(link, ''scheme'') else 8) }'}
outputs:
- {id: packets, domain: message, optional: true}
- {id: failed, domain: message, optional: true}
- {id: symbols, domain: message, optional: true}
- {id: interference, domain: message, optional: true}
asserts: ['${ mimoblind.companion.check_with(link, ''cooperative'') }']
templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.receiver(${link}, vector=${vector}, live=${live})
  callbacks: ['update(**{''link'': ${ str(link).replace(''.replace('', '' .replace('') }})', 'update(**{''live'': ${live}})']
documentation: |
  The whole collector of a cooperative link: it finds bursts, estimates the channels and decodes. Its first start on a machine takes about a minute, to compile.

  Inputs:
      rx: one stream per receive antenna, at the link's sample rate and any scale. Separate streams are aligned by their rx_time tags, and a burst that lost samples is dropped.

  Outputs:
      packets: a PDU for each good packet. Its metadata holds sample, length, transmitter, sequence, crc_ok and links: for each transmitter heard, its offset_hz, delay_samples, snr_db and channel. With the link's sounding on, it also holds evm_db, and each link its level_dbfs, delay_spread_samples, doppler_hz, impulse_response and tap_delays_samples.
      failed: the same with no bytes, where the CRC failed
      symbols: equalised symbols, for QT GUI Constellation Sink of type Complex Message
      interference: what the front end found, as from the Front End block, for QT GUI Link Monitor

  Parameters:
      Link: a Cooperative Link or Link File block's ID
      Input: separate streams, or one vector stream for a large array
      When behind: hold the source up and lose nothing, or skip work so that a radio does not overflow
file_format: 1

id: mimoblind_sync_collector
label: Synchronised Collector
category: '[MIMO Blind]/Radio'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link}
- {id: frequency, label: Frequency (Hz), dtype: real, default: carrier}
- {id: data, label: Data, dtype: enum, default: test, options: [test, port], option_labels: [Test packets, From the port]}
- {id: mode, label: Synchronisation, dtype: enum, default: beacon, options: [beacon, time], option_labels: [Beacon, Shared time]}
- {id: pps_usrp, label: USRP with PPS, dtype: string, default: '', hide: '${ ''none'' if mode == ''time'' else ''all'' }'}
- {id: feedback, label: Feedback, dtype: bool, default: 'True'}
- {id: slot, label: Slot (s), dtype: real, default: '0', hide: part}
- {id: lead, label: Lead (s), dtype: real, default: '0.1', hide: part}
- {id: quorum, label: Quorum, dtype: int, default: '1', hide: part}
- {id: join_wait, label: Wait for the rest (s), dtype: real, default: '0', hide: part}
- {id: address, label: Address, dtype: string, default: 'tcp://127.0.0.1:5650'}
- {id: feed, label: Feed, dtype: string, default: '', hide: part}
- {id: key_folder, label: Keys, dtype: string, default: '', hide: part}

inputs:
- {label: in, domain: stream, dtype: complex, multiplicity: '${ link.receive_antennas if hasattr(link, ''scheme'') else 8 }'}
- {id: async_msgs, domain: message, optional: true}
- {id: pool, domain: message, optional: true, hide: '${ data != ''port'' }'}

outputs:
- {label: beacon, domain: stream, dtype: complex}
- {id: packets, domain: message, optional: true}
- {id: failed, domain: message, optional: true}
- {id: symbols, domain: message, optional: true}
- {id: interference, domain: message, optional: true}

asserts:
- |-
  ${ mimoblind.companion.check_with(link, None,
    lambda: mimoblind.companion.require(not link.own_antennas, 'A duplex link has no sensors to synchronise. Use Duplex Node.'),
    lambda: mimoblind.companion.require(mode != 'time' or pps_usrp, 'Shared time needs the ID of the radio in USRP with PPS.'),
    slot=(slot, 0, 60), lead=(lead, 0.01, 2), join_wait=(join_wait, 0, 3600),
    quorum=(quorum, 1, getattr(link, 'transmitters', 1))) }

templates:
  imports: from gnuradio import mimoblind
  make: |-
    mimoblind.sync_collector(${link}, ${frequency}, ${address}, feed=${feed}, keys=${key_folder}, data='${data}', mode='${mode}', feedback=${feedback}, slot=${slot}, lead=${lead}, quorum=${quorum}, join_wait=${join_wait}${ ', last_pps=lambda: self.%s.get_time_last_pps()' % pps_usrp() if pps_usrp() else '' })
  callbacks:
  - "update(**{'link': ${ str(link).replace('.replace(', ' .replace(') }})"

documentation: |
  The receiver of a link, of any scheme but duplex, which keeps separate sensors aligned. In each slot it sends a beacon, gives the sensors their packet and their corrections over the network, and decodes the burst. The sensors are Synchronised Sensor blocks or the command `mimoblind sensor`. Its first start on a machine takes about a minute, to compile.

  Inputs:
      in: one stream per receive antenna, from USRP Receive, with its rx_time tags
      async_msgs: USRP Transmit's port of that name, to count underflows and late beacons
      pool: PDUs of 1 to packet_size bytes for the sensors to send, one per slot. Where each sensor has its own data, the metadata key transmitter says whose it is; without it, all send it.

  Outputs:
      beacon: bursts with packet_len and tx_time tags, for USRP Transmit on the same radio. With shared time it stays silent, and may end in a Null Sink.
      packets, failed, symbols, interference: as from the scheme's receiver block

  Parameters:
      Link: the same as the sensors'
      Frequency: the radio's centre frequency
      Data: numbered test packets, or those at the port pool
      Synchronisation: a beacon needs no cable; shared time needs a PPS at every radio
      USRP with PPS: the ID of the USRP Radio, whose Time source must be external or gpsdo. A stock USRP Source whose time is set on the PPS also serves.
      Feedback: No leaves delays and carriers uncorrected, to show the raw offsets
      Slot: time from burst to burst; 0 for 0.02, or as long as the link needs
      Lead: how far ahead a burst is scheduled. Raise it if bursts are late.
      Quorum: sensors that must have joined before the first packet goes
      Wait for the rest: how long the first packet then waits for the link's other sensors
      Address: where the sensors join
      Feed: where packets and estimates are published as JSON, such as tcp://127.0.0.1:5651; empty for none
      Keys: the collector folder from `mimoblind keys`. Any address but loopback needs it.

file_format: 1

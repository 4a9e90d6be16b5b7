id: mimoblind_sync_sensor
label: Synchronised Sensor
category: '[MIMO Blind]/Radio'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link}
- {id: index, label: Sensor number, dtype: int, default: '0'}
- {id: frequency, label: Frequency (Hz), dtype: real, default: carrier}
- {id: address, label: Collector, dtype: string, default: 'tcp://127.0.0.1:5650'}
- {id: key_folder, label: Keys, dtype: string, default: '', hide: part}
- {id: own_data, label: Data, dtype: bool, default: 'False', options: ['False', 'True'], option_labels: ["The collector's", Its own], hide: part}
- {id: pps_usrp, label: USRP with PPS, dtype: string, default: '', hide: part}

inputs:
- {label: in, domain: stream, dtype: complex}
- {id: async_msgs, domain: message, optional: true}
- {id: packets, domain: message, optional: true, hide: '${ not own_data }'}

outputs:
- {label: out, domain: stream, dtype: complex, multiplicity: '${ link.transmit_antennas if hasattr(link, ''scheme'') else 8 }'}

asserts:
- |-
  ${ mimoblind.companion.check_with(link, None,
    lambda: mimoblind.companion.require(not link.own_antennas, 'A duplex link has no sensors to synchronise. Use Duplex Node.'),
    lambda: mimoblind.companion.require(not (own_data and link.common_data), 'These sensors send common data. Give it to the collector.'),
    index=index) }

templates:
  imports: from gnuradio import mimoblind
  make: |-
    mimoblind.sync_sensor(${link}, ${index}, ${frequency}, ${address}, keys=${key_folder}, own_data=${own_data}${ ', last_pps=lambda: self.%s.get_time_last_pps()' % pps_usrp() if pps_usrp() else '' })

documentation: |
  One transmitter of a link, of any scheme but duplex, in step with the others. It follows the collector's beacon, or a shared PPS, and sends a burst only in a slot for which the collector has ordered one. It joins a Synchronised Collector block or the command `mimoblind collector`, whichever starts first.

  Inputs:
      in: one channel of USRP Receive, with its rx_time tags
      async_msgs: USRP Transmit's port of that name, so that underflows and late bursts reach the collector's table
      packets: with its own data, PDUs of 1 to packet_size bytes; one goes in each slot

  Output:
      One stream per antenna, in padded bursts with packet_len and tx_time tags, for USRP Transmit on the same radio.

  Parameters:
      Link: the same as the collector's
      Sensor number: from 0, different for each sensor
      Frequency: the radio's centre frequency
      Collector: HOST, HOST:PORT, tcp://HOST:PORT or ipc://PATH
      Keys: the sensor folder from `mimoblind keys`. Any address but loopback needs it.
      Data: the collector's, or its own where the scheme gives each transmitter its own
      USRP with PPS: for shared time, the ID of the USRP Radio, whose Time source must be external or gpsdo. A stock USRP Source whose time is set on the PPS also serves.

file_format: 1

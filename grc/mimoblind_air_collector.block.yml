id: mimoblind_air_collector
label: Air Control Collector
category: '[MIMO Blind]/Radio'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link}
- {id: frequency, label: Frequency (Hz), dtype: real, default: carrier}
- {id: key_folder, label: Keys, dtype: string, default: keys/collector}
- {id: tun, label: TUN interface, dtype: string, default: '', hide: part}
- {id: state_folder, label: State folder, dtype: string, default: '', hide: part}
- {id: slot, label: Slot (s), dtype: real, default: '0', hide: part}
- {id: lead, label: Lead (s), dtype: real, default: '0.1', hide: part}

inputs:
- {label: in, domain: stream, dtype: complex, multiplicity: '${ link.receive_antennas if hasattr(link, ''scheme'') else 8 }'}
- {id: async_msgs, domain: message, optional: true}
- {id: downlink, domain: message, optional: true}

outputs:
- {label: beacon, domain: stream, dtype: complex}
- {id: uplink, domain: message, optional: true}
- {id: packets, domain: message, optional: true}
- {id: failed, domain: message, optional: true}
- {id: symbols, domain: message, optional: true}

asserts:
- ${ mimoblind.companion.check_air_control(link, slot=(slot, 0, 60), lead=(lead, 0.01, 2)) }

templates:
  imports: from gnuradio import mimoblind
  make: |-
    mimoblind.air_collector(${link}, ${frequency}, ${key_folder}, tun=${tun}, state=${state_folder}, slot=${slot}, lead=${lead})

documentation: |
  The collector of a cooperative link whose only connection is the radio. Its beacon gives the sensors their turns, corrections and acknowledgements. It asks again for what was lost, and combines the attempts. The sensors are Air Control Sensor blocks, or the command `mimoblind sensor --control air`. To keep files, use the collector command.

  Inputs:
      in: one stream per receive antenna, from USRP Receive or Soapy Receive, with its rx_time tags
      async_msgs: the transmit block's port of that name, to count underflows and late beacons
      downlink: PDUs of 1 to 4096 bytes, for the sensor that the metadata key transmitter names, or else for all. A beacon carries 32 bytes of them.

  Outputs:
      beacon: bursts with packet_len and tx_time tags, for the transmit block of the same radio
      uplink: the sensors' PDUs, once each and in order, with the sensor's number as transmitter
      packets, failed, symbols: as from Cooperative Collector, for each turn that brought data or failed its CRC. Each sensor's good packets are numbered as they arrive.

  Parameters:
      Link: the same as the sensors'
      Frequency: the radio's centre frequency
      Keys: the collector folder from `mimoblind keys`
      TUN interface: the name of one through which to carry IP as well; empty for none
      State folder: where its latest start is remembered; empty for ~/.local/state/mimoblind
      Slot: time from beacon to beacon; 0 for as short as the link allows
      Lead: how far ahead a burst is handed to a radio. Raise it if bursts are late.

file_format: 1

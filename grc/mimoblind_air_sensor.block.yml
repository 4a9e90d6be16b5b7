id: mimoblind_air_sensor
label: Air Control Sensor
category: '[MIMO Blind]/Radio'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link}
- {id: index, label: Sensor number, dtype: int, default: '0'}
- {id: frequency, label: Frequency (Hz), dtype: real, default: carrier}
- {id: key_folder, label: Keys, dtype: string, default: keys/sensor}
- {id: tun, label: TUN interface, dtype: string, default: '', hide: part}
- {id: state_folder, label: State folder, dtype: string, default: '', hide: part}
- {id: max_beacon_age, label: Oldest beacon (s), dtype: real, default: '300', hide: part}

inputs:
- {label: in, domain: stream, dtype: complex}
- {id: async_msgs, domain: message, optional: true}
- {id: uplink, domain: message, optional: true}

outputs:
- {label: out, domain: stream, dtype: complex}
- {id: downlink, domain: message, optional: true}

asserts:
- ${ mimoblind.companion.check_air_control(link, index, max_beacon_age=(max_beacon_age, 0, 1e9)) }

templates:
  imports: from gnuradio import mimoblind
  make: |-
    mimoblind.air_sensor(${link}, ${index}, ${frequency}, ${key_folder}, tun=${tun}, state=${state_folder}, max_beacon_age=${max_beacon_age})

documentation: |
  A sensor of a cooperative link whose only connection is the radio. In its turn it shares a packet with its neighbours, and all that decode it send it again together. It transmits only when a fresh beacon of its own collector says so. The collector is an Air Control Collector block, or the command `mimoblind collector --control air`.

  Inputs:
      in: one channel of USRP Receive or Soapy Receive, with its rx_time tags
      async_msgs: the transmit block's port of that name, to count underflows and late bursts
      uplink: PDUs of 1 to 4096 bytes for the collector. A megabyte of them may wait.

  Outputs:
      out: padded bursts with packet_len and tx_time tags, for the transmit block of the same radio
      downlink: the collector's PDUs for this sensor, in order

  Parameters:
      Link: the same as the collector's
      Sensor number: from 0, different for each sensor
      Frequency: the radio's centre frequency
      Keys: the sensor folder from `mimoblind keys`
      TUN interface: the name of one through which to carry IP as well; empty for none
      State folder: where the newest beacon is remembered, so that a replay is refused after a restart; empty for ~/.local/state/mimoblind
      Oldest beacon: how far the collector's time may be from this computer's; 0 for no limit, where a clock cannot be set

file_format: 1

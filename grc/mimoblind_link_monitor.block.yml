id: mimoblind_link_monitor
label: QT GUI Link Monitor
category: '[MIMO Blind]'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link}
- {id: gui_hint, label: GUI Hint, dtype: gui_hint, hide: part}

inputs:
- {id: packets, domain: message}
- {id: failed, domain: message, optional: true}
- {id: interference, domain: message, optional: true}

asserts:
- |-
  ${ mimoblind.companion.check_with(link, None) }

templates:
  imports: from gnuradio import mimoblind
  make: |-
    <% win = 'self._%s_win' % id %>\
    mimoblind.link_monitor(${link})
    ${win} = self.${id}.widget()
    ${gui_hint() % win}

documentation: |
  Shows a link as it runs: a row for each transmitter (heard or not, carrier offset, delay, SNR, packet errors, level, rms delay spread, Doppler, EVM), the channel matrix, the impulse responses, the packet error rate and the interferers that the front end found. It redraws four times per second from the latest packets, and the receiver never waits for it. It needs a flowgraph whose Generate Options is QT GUI, and enlarges that window to show all its contents.

  The level, spread, Doppler, EVM and impulse response are those of each transmitter's latest good packet. They need a whole-link receiver whose link has sounding on.

  The error rate covers each sender's last 200 packets. It counts those whose CRC failed and those missed, which only a gap in the sequence numbers reveals. After 1.5 s with no packet it shows how long the link has been silent, and no rate.

  Inputs:
      packets, failed: the receiver's ports of the same names
      interference: that port of the receiver, or of a Front End block

  Parameters:
      Link: the ID of the link block that the receiver uses
      GUI Hint: where to put the display, as row, column, row span, column span

file_format: 1

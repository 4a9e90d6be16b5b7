id: mimoblind_cooperative_framer
label: Cooperative Framer
category: '[MIMO Blind]/Cooperative/Stages'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link}

inputs:
- {id: packets, domain: message}

outputs:
- {domain: stream, dtype: complex}

asserts:
- ${ link.scheme == 'cooperative' }

templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.cooperative.framer(${link})

documentation: |
  Turns a packet into the symbols that all sensors share: header, CRC-32, whitening, code, constellation and pilots.

  Input:
      packets: PDUs of 1 to packet_size bytes. The metadata may give sequence.

  Output:
      Symbols of unit mean power, with a packet_len tag on each burst.

  Parameters:
      Link: a Cooperative Link or Link File block's ID

file_format: 1

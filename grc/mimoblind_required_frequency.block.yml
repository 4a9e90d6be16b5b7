id: mimoblind_required_frequency
label: Required Frequency
category: '[MIMO Blind]/Radio'
flags: [show_id, python]

parameters:
- {id: value, label: Frequency (Hz), dtype: real, default: '0'}

value: ${ value }

templates:
  imports: from gnuradio import mimoblind
  var_make: self.${id} = ${id} = mimoblind.required_frequency(${value})

documentation: |
  A variable for the centre frequency that ends the flowgraph, before any radio is opened, while it is 0. With it a flowgraph can be handed on without a frequency, and cannot transmit until its user has chosen one. Give its ID to USRP Radio.

  Parameters:
      Frequency: in Hz, or the ID of a Parameter block. Use only one that you are allowed to transmit on.

file_format: 1

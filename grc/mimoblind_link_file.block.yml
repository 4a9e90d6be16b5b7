id: mimoblind_link_file
label: Link File
category: '[MIMO Blind]'
flags: [show_id, python]

parameters:
- {id: path, label: File, dtype: file_open, default: link.toml}

value: ${ mimoblind.load_link(path) }

templates:
  imports: from gnuradio import mimoblind
  var_make: self.${id} = ${id} = mimoblind.load_link(${path})

documentation: |
  Reads a link of any scheme from the TOML file that the mimoblind command takes, so that both ends and the command share one description. Set its ID to link, which the other blocks' Link parameter names.

  Parameters:
      File: the link file. `mimoblind link SCHEME` prints one. A relative path counts from the folder that GRC was started in.

file_format: 1

id: mimoblind_link_file
label: Link File
category: '[MIMO Blind]'
flags: [show_id, python]

parameters:
- {id: path, label: File, dtype: file_open, default: link.toml}

value: ${ mimoblind.link_file(path) }

templates:
  imports: from gnuradio import mimoblind
  var_make: self.${id} = ${id} = mimoblind.link_file(${path})

documentation: |
  Reads a link of any scheme from the TOML file that the mimoblind command takes, so that both ends and the command share one description. Set its ID to link, which the other blocks' Link parameter names.

  Parameters:
      File: the link file. `mimoblind link SCHEME` prints one. A relative path counts from the flowgraph's folder, or else from the current one.

file_format: 1

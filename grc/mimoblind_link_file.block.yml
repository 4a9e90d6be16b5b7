id: mimoblind_link_file
label: Link File
category: '[MIMO Blind]'
flags: [show_id, python]

parameters:
- {id: path, label: File, dtype: file_open, default: link.toml}

value: ${ mimoblind.companion.link_file_value(path) }

asserts:
- |-
  ${ mimoblind.companion.check(lambda: mimoblind.link_file(path)) }

templates:
  imports: from gnuradio import mimoblind
  var_make: self.${id} = ${id} = mimoblind.link_file(${path})
  callbacks:
  - "self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), mimoblind.link_file(${path}).to_dict()))"

documentation: |
  Reads a link of any scheme from the TOML file that the mimoblind command takes, so that both ends and the command share one description. The other blocks' Link parameter names it. Dropped as it is, it takes the ID link as soon as a block looks for that.

  Parameters:
      File: the link file. `mimoblind link SCHEME` prints one. A relative path counts from the flowgraph's folder, or else from the current one.

file_format: 1

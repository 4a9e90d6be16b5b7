id: mimoblind_link_file
label: Link File
category: '[MIMO Blind]'
flags: [show_id, python]

parameters:
- {id: path, label: File, dtype: file_open, default: link.toml}
- {id: plugin, label: Plug-in file, dtype: file_open, default: '', hide: part}

value: ${ mimoblind.companion.link_file_value(path, plugin) }

asserts:
- |-
  ${ mimoblind.companion.check(lambda: mimoblind.link_file(path, plugin)) }

templates:
  imports: from gnuradio import mimoblind
  var_make: self.${id} = ${id} = mimoblind.link_file(${path}, ${plugin})
  callbacks:
  - "self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), mimoblind.link_file(${path}, ${plugin}).to_dict()))"

documentation: |
  Reads a link of any scheme from the TOML file that the mimoblind command takes, so that both ends and the command share one description. The other blocks' Link parameter names it. Dropped as it is, it takes the ID link as soon as a block looks for that.

  Parameters:
      File: the link file. `mimoblind link SCHEME` prints one. A relative path counts from the flowgraph's folder, or else from the current one.
      Plug-in file: a Python file to run first, which registers the link's scheme or method. An installed plug-in needs none.

file_format: 1

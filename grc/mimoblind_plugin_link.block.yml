id: mimoblind_plugin_link
label: Plug-in Link
category: '[MIMO Blind]/Plug-ins'
flags: [show_id, python]

parameters:
- {id: scheme, label: Scheme, dtype: string, default: cooperative}
- {id: link_keys, label: Keys, dtype: raw, default: '{}'}
- {id: plugin, label: Plug-in file, dtype: file_open, default: '', hide: part}

value: ${ mimoblind.companion.plugin_link_value(scheme, link_keys, plugin) }

asserts:
- |-
  ${ mimoblind.companion.check(lambda: mimoblind.plugin_link(scheme, link_keys, plugin)) }

templates:
  imports: from gnuradio import mimoblind
  var_make: self.${id} = ${id} = mimoblind.plugin_link(${scheme}, ${link_keys}, ${plugin})
  callbacks:
  - "self.set_${id}(mimoblind.companion.change_link(self.get_${id}(), ${link_keys}))"

documentation: |
  A link of any scheme, such as one that a plug-in adds. The other blocks' Link parameter names it. Use it with Plug-in Transmitter, Plug-in Receiver and MIMO Channel. Dropped as it is, it takes the ID link as soon as a block looks for that.

  A plug-in's method needs no special block: type its name into the Method of the scheme's own Link block.

  Parameters:
      Scheme: its name. `mimoblind plugins` lists them.
      Keys: a dictionary of the keys that differ from the defaults, such as {'transmitters': 3, 'method': 'mine'}. `mimoblind link SCHEME` prints them all. Those that only the receiver reads follow a QT GUI Range or Chooser.
      Plug-in file: a Python file to run first, which registers the scheme or the method. An installed plug-in needs none. A relative path counts from the flowgraph's folder, or else from the current one.

file_format: 1

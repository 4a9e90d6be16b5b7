id: mimoblind_fit_window
label: QT GUI Fit Window
category: '[MIMO Blind]'
flags: [python]

templates:
  imports: from gnuradio import mimoblind
  make: mimoblind.fit_window(self)

documentation: |
  Opens the flowgraph's window large enough to show its plots, as far as the screen allows. It never makes the window smaller. QT GUI Link Monitor does the same, so a flowgraph that has one does not need this block.

  Parameters: none

file_format: 1

"""The terminal: messages, tables, progress, standard streams and Ctrl-C."""

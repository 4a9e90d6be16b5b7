"""The subcommands, one module each. rx and tx keep their live and replay halves beside them."""

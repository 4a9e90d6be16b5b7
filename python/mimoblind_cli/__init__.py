"""The mimoblind command: the subcommands in `commands`, and what they share in the other folders."""

"""The mimoblind command: one module a subcommand."""

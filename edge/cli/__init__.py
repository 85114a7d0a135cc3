"""The `edgewatt` command."""

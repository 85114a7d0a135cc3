"""The sub-commands that the bench adds to `edgewatt`."""

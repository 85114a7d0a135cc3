"""One study a module: `day_ahead.py` is `edgewatt study day-ahead`. Each has a `run` of the type `Study`."""

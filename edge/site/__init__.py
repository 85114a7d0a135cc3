"""The site file: its schema, its tariff, and reading it."""

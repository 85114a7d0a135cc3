"""The asyncio cycle, its supervision, and the store."""

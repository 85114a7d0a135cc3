"""The asyncio cycle and its supervision."""

"""Tries another system again and again, and tells the journal once of each outage."""

import asyncio
from collections.abc import Awaitable, Callable

from edge.errors import EdgewattError
from edge.runtime.journal import Journal

FIRST_RETRY_S, LONGEST_RETRY_S = 0.5, 60.0

Works = Callable[[], None]


async def keep_trying(journal: Journal, topic: str, attempt: Callable[[Works], Awaitable[None]]) -> None:
    """An attempt calls its argument when it has proof that the other system works."""
    wait_s = FIRST_RETRY_S

    def works() -> None:
        nonlocal wait_s
        wait_s = FIRST_RETRY_S
        journal.state(topic, None, "works again")

    try:
        while True:
            try:
                await attempt(works)
            except EdgewattError as error:
                journal.state(topic, str(error))
                await asyncio.sleep(wait_s)
                wait_s = min(2 * wait_s, LONGEST_RETRY_S)
    finally:
        journal.state(topic, None, "is no longer tried")

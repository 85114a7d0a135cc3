"""Gives the running outlook what it cannot fetch itself: plug-ins and outside forecasts."""

import asyncio
import logging
from collections.abc import Callable

from edge.control.outlook import Outlook
from edge.errors import InputError
from edge.forecast.built_in import BUILT_IN
from edge.runtime.clock import Clock, SystemClock
from edge.runtime.forecast_plugins import forecasters_for
from edge.runtime.forecast_sources import Watcher
from edge.runtime.journal import Journal
from edge.site.schema import Site

TICK_S = 0.5


async def feed_forecasts(
    current_site: Callable[[], Site],
    current_outlook: Callable[[], Outlook],
    journal: Journal,
    clock: Clock | None = None,
) -> None:
    """Until it is cancelled. It follows reloads of the site, and no fault of a source ends it."""
    clock = clock or SystemClock()
    while True:
        site = current_site()
        try:
            factories = await asyncio.to_thread(forecasters_for, site)
        except InputError as error:
            factories = BUILT_IN
            journal.tell(logging.ERROR, f"the default forecaster stands in: {error}")
        watchers = [Watcher(source, site.zone, clock) for source in site.forecast.outside]
        tasks = [asyncio.create_task(watcher.run()) for watcher in watchers]
        topics = [f"forecast {number} from {each.place}" for number, each in enumerate(watchers, 1)]
        try:
            fed = None
            while (current_site().forecast, current_site().timezone) == (site.forecast, site.timezone):
                if (outlook := current_outlook()) is not fed:
                    outlook.use_forecasters(factories)
                    fed = outlook
                outlook.outside = [each.forecast for each in watchers if each.forecast]
                journal.state("the forecaster", outlook.problem, "works again")
                for topic, each in zip(topics, watchers, strict=True):
                    journal.state(topic, each.problem, "is good again")
                await asyncio.sleep(TICK_S)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
        for topic in topics:
            journal.drop(topic)

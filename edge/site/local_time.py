"""Times of the local day, as instants."""

from datetime import datetime, timedelta, tzinfo


def next_local_time(after: float, minute: int, zone: tzinfo) -> float:
    """The first instant after `after` at which the local clock shows that minute of the day."""
    midnight = datetime.fromtimestamp(after, zone).replace(hour=0, minute=0, second=0, microsecond=0, fold=0)
    times = ((midnight + timedelta(days=day, minutes=minute)).timestamp() for day in range(3))
    return next(time for time in times if time > after)


def daily_windows(
    start: float, end: float, closes: int, minutes: int, zone: tzinfo
) -> list[tuple[float, float]]:
    """Each window of that many local minutes, closing at that minute of the day, which touches the time."""
    windows: list[tuple[float, float]] = []
    while True:
        start = next_local_time(start, closes, zone)
        opens = (datetime.fromtimestamp(start, zone) - timedelta(minutes=minutes)).timestamp()
        if opens >= end:
            return windows
        windows.append((opens, start))

from pathlib import Path

import numpy as np

from hil.feeder.bench import alone, coordinated

FEEDER = Path(__file__).parents[2] / "configs" / "feeders" / "village" / "feeder.yaml"
HOUR = 3600


async def test_five_gateways_hold_the_feeder_through_six_hours_with_no_coordinator(tool):
    tool("mosquitto")
    unlimited = await alone(FEEDER, "2025-06-18T09:00:00", 7 * HOUR, keep_defaults=False)
    assert not unlimited.check.holds

    record = await coordinated(FEEDER, "2025-06-18T09:00:00", 7 * HOUR, (HOUR / 2, 6.5 * HOUR))
    assert record.broker == "mosquitto"
    assert record.check.holds
    assert all(status["holds"] and not status["silent"] for status in record.statuses)
    sequence, grid_kw = record.columns["sequence"], record.columns["grid_kw"]
    on_last_order, on_default = np.s_[30 : 4 * 60], np.s_[4 * 60 : 390]
    assert (sequence[on_last_order] == record.statuses[0]["sequence"]).all()
    assert grid_kw[on_last_order].min() < -21
    assert (sequence[on_default] == 0).all()
    assert grid_kw[on_default].min() > -20.1
    assert (sequence[-1] > record.statuses[0]["sequence"]).all()

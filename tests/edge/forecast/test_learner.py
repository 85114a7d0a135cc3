"""What holds for every forecaster: a cold start, gaps, clocks, and a stored history."""

import json
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edge.forecast import Learner, Subject
from edge.forecast.built_in import BUILT_IN
from edge.series.series import parse_time
from edge.site.forecasting import METHODS

ZONE = ZoneInfo("Europe/Berlin")
HOUR, DAY = 3600, 86400
MONDAY = parse_time("2024-06-03T00:00", ZONE)
DAY_KW = 3 - 2 * np.cos(np.arange(24) * np.pi / 12)

each_method = pytest.mark.parametrize("method", METHODS)


def taught(method, days_kw, kind="load"):
    learner = Learner(Subject(kind, HOUR, ZONE, 10.0), BUILT_IN[method])
    learner.learn_steps(MONDAY, np.ravel(days_kw))
    return learner


def predict(learner, start, steps=24, now_kw=DAY_KW[0]):
    forecast = learner.predict(start, steps, now_kw)
    assert learner.problem is None
    return forecast


def test_the_site_file_names_every_built_in_forecaster():
    assert set(METHODS) == BUILT_IN.keys()


@each_method
@pytest.mark.parametrize("kind", ["load", "wind"])
def test_with_no_history_the_present_goes_on(method, kind):
    assert predict(taught(method, [], kind), MONDAY, now_kw=2.5) == pytest.approx(2.5)


@each_method
def test_with_no_history_the_sun_rises(method):
    forecast = predict(taught(method, [], "pv"), MONDAY, now_kw=0.0)
    assert forecast[:4].max() < 0.1 and 3 < forecast[13] < 5


@each_method
@pytest.mark.parametrize("kind", ["load", "pv"])
def test_a_day_that_repeats_is_learnt_through_gaps(method, kind):
    days = np.tile(DAY_KW, (21, 1))
    days[np.random.default_rng(0).random(days.shape) < 0.2] = days[10:13] = np.nan
    forecast = predict(taught(method, days, kind), MONDAY + 21 * DAY, 48)
    assert forecast == pytest.approx(np.tile(DAY_KW, 2), abs=0.1)


@each_method
@pytest.mark.parametrize("kind", ["load", "pv", "wind"])
@pytest.mark.parametrize(("step_s", "steps"), [(60, 120), (2700, 32), (7200, 2016), (DAY, 2)])
def test_any_step_and_horizon_works_from_the_first_step(method, kind, step_s, steps):
    learner = Learner(Subject(kind, step_s, ZONE, 10.0), BUILT_IN[method])
    for step, kw in enumerate([0.0, 0.0, 4.0, 9.0, 0.5]):
        forecast = predict(learner, MONDAY + step * step_s, steps, kw)
        assert forecast[0] == kw and np.abs(forecast).max() < 30
        learner.learn(MONDAY + step * step_s, kw)


@each_method
@pytest.mark.parametrize("jump_s", [-19_000 * DAY, -2 * DAY, 100 * DAY, 9000 * DAY + 5 * HOUR])
def test_a_wrong_clock_does_not_wipe_what_was_learnt(method, jump_s):
    learner, now = taught(method, np.tile(DAY_KW, 28)), MONDAY + 28 * DAY
    predict(learner, now + jump_s)
    learner.learn(now + jump_s, DAY_KW[jump_s // HOUR % 24])
    learner.learn(now + HOUR, DAY_KW[1])
    forecast = predict(learner, now + 2 * HOUR, now_kw=DAY_KW[2])
    assert forecast == pytest.approx(np.roll(DAY_KW, -2), abs=0.15)


def test_steps_that_come_again_replace_the_old_ones():
    learner = taught("persistence", DAY_KW)
    learner.learn(MONDAY + 22 * HOUR, 7.0)
    assert learner.state()["kw"] == [*DAY_KW[:22].round(4), 7.0]


@each_method
@pytest.mark.parametrize("step_s", [300, 1800, 7200])
def test_what_was_learnt_outlives_a_change_of_forecaster_and_step(method, step_s):
    learner = Learner(Subject("load", step_s, ZONE), BUILT_IN[method])
    learner.restore(json.loads(json.dumps(taught("adaptive", np.tile(DAY_KW, 14)).state(), allow_nan=False)))
    again = Learner(learner.subject, BUILT_IN[method])
    again.restore(learner.state())
    expected = np.repeat(DAY_KW, 12).reshape(DAY // step_s, -1).mean(axis=1)
    for each in (learner, again):
        assert predict(each, MONDAY + 14 * DAY, len(expected), expected[0]) == pytest.approx(
            expected, abs=0.5
        )


@pytest.mark.parametrize(
    "damage", [{"kw": []}, {"kw": [[1.0]]}, {"kw": ["x"]}, {"kw": [1e999]}, {"step_s": 0}, {"end": np.nan}]
)
def test_a_damaged_history_is_refused(damage):
    with pytest.raises(ValueError, match=r"damaged|convert"):
        Learner(Subject("load", HOUR, ZONE)).restore(taught("adaptive", DAY_KW).state() | damage)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda past: 1 / 0, "ZeroDivisionError"),
        (lambda past: [1.0], "24 finite powers"),
        (lambda past: np.full(24, np.nan), "24 finite powers"),
        (lambda past: past.fill(0), "read-only"),
    ],
)
def test_the_default_stands_in_for_a_forecaster_that_fails(answer, cause):
    class Broken:
        def predict(self, past_kw, start, steps):
            return answer(past_kw)

    learner = taught("adaptive", np.tile(DAY_KW, 7))
    learner.use(lambda subject: Broken())
    assert learner.predict(MONDAY + 7 * DAY, 24, DAY_KW[0]) == pytest.approx(DAY_KW, abs=0.01)
    assert cause in learner.problem

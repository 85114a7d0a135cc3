import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.errors import InputError
from edge.site.loader import load_site
from hil.visits import read_visits

GOOD = """arrival,departure,energy_kwh,station,requested_kwh,stated_departure
2025-06-18T09:00,2025-06-18T17:00,12.5,B-7,20,2025-06-18T15:00
2025-06-18T08:00,2025-06-18T12:00,7,north01,,
"""


@pytest.fixture(scope="module")
def read(sites, tmp_path_factory):
    site, path = load_site(sites / "workplace.yaml"), tmp_path_factory.mktemp("visits") / "visits.csv"

    def run(text, **keys):
        path.write_text(text)
        return read_visits(path, site, **keys)

    return run


def test_stations_find_their_chargers_and_drivers_may_say_otherwise(read):
    assert [(each.charger, each.kwh, each.told_kwh) for each in read(GOOD)] == [
        ("north01", 7, 7),
        ("north02", 12.5, 12.5),
    ]
    silent, told = read(GOOD.replace(",", ";").replace("12.5", "12,5"), stated=True)
    assert (silent.told_kwh, told.kwh, told.told_kwh, told.departure - told.told_departure) == (
        None,
        12.5,
        20,
        7200,
    )


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("energy_kwh", "kwh", ":1: has no column energy_kwh"),
        ("T17:00", "T08:00", ":2: the departure is not after"),
        (",7,", ",7 kWh,", ":3: '7 kWh' is not an energy"),
        ("2025-06-18T08:00", "18.6.2025", ":3: .* not an ISO time"),
    ],
)
def test_a_fault_gets_its_line(read, old, new, words):
    with pytest.raises(InputError, match=words):
        read(GOOD.replace(old, new))


@given(st.integers(0, len(GOOD)), st.integers(0, 8), st.text(',;"\n\r\0-9Te.', max_size=4))
def test_any_slip_gives_sound_visits_or_a_message(read, at, cut, text):
    try:
        visits = read(GOOD[:at] + text + GOOD[at + cut :])
    except InputError as error:
        assert "visits.csv" in str(error)
    else:
        assert all(each.arrival < each.departure and each.kwh >= 0 for each in visits)


def test_title_lines_are_skipped_and_a_file_with_no_visit_is_refused(read):
    assert read(f"Visits in June; all stations\n\n{GOOD}") == read(GOOD)
    with pytest.raises(InputError, match=":1: holds no visit"):
        read(GOOD.splitlines()[0])

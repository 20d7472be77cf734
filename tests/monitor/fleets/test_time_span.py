import pytest

from spcmon.monitor.core.batch import Inputs
from spcmon.monitor.core.errors import InputError
from spcmon.monitor.ingest import ReadOptions, open_log

ISO, DAY_FIRST, MONTH_FIRST = "2026-03-{:02} 12:00", "{:02}/03/2026 12:00", "03/{:02}/2026 12:00"


def days(tmp_path, spelling, **options):
    """A log of a row at noon of each day of March, whose reading is the day."""
    rows = "".join(f"{spelling.format(day)},{day}\n" for day in range(1, 32))
    (tmp_path / "log.csv").write_text("time,day\n" + rows)
    return open_log(tmp_path / "log.csv", Inputs.sensors(["day"]), ReadOptions(**options))


@pytest.mark.parametrize(
    ("spelling", "options", "first", "last"),
    [
        (ISO, {"since": "2026-03-05", "until": "2026-03-08"}, 5, 7),
        (ISO, {"since": "2026-03-05 12:00", "until": "2026-03-08T12:00:00Z"}, 5, 7),
        (ISO, {"since": "5 March 2026"}, 5, 31),
        (ISO, {"until": "1772712001"}, 1, 5),
        (DAY_FIRST, {"since": "05/03/2026"}, 5, 31),
        (MONTH_FIRST, {"since": "03/05/2026"}, 5, 31),
        (ISO, {"since": "2026-03-05 12:00", "time_zone": "Asia/Tokyo"}, 5, 31),
        (ISO, {"since": "2026-03-05 12:00Z", "time_zone": "Asia/Tokyo"}, 6, 31),
        (ISO, {"since": "2026-03-29 02:30", "time_zone": "Europe/Berlin"}, 29, 31),
        (ISO + "+09:00", {"since": "2026-03-05 12:00"}, 5, 31),
        ("D{:02}M03Y2026", {"since": "D05M03Y2026", "time_format": "D%dM%mY%Y"}, 5, 31),
    ],
)
def test_rows_are_chosen_as_the_log_spells_its_times(tmp_path, spelling, options, first, last):
    log = days(tmp_path, spelling, **options)
    batch = log.read()
    assert batch.values[:, 0].tolist() == list(range(first, last + 1))
    assert batch.row[0] == first - 1
    assert log.facts()["rows"] == len(batch)
    assert not {"since", "until"} & log.remembered().get("options", {}).keys()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"since": "2027-01-01"}, "none of its rows, which run from 2026-03-01T12:00:00Z to 2026-03-31"),
        ({"since": "2026-03-05", "time_column": "none"}, "which have no time"),
        ({"since": "05/03/2026"}, "ambiguous"),
        ({"until": "soon"}, "--until 'soon' is no time"),
        ({"since": "2026-03-05", "until": "2026-03-04"}, "is not before"),
    ],
)
def test_a_span_that_cannot_be_meant_is_refused(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        days(tmp_path, ISO, **options).read()

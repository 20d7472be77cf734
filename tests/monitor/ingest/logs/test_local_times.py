"""Times whose parts lie in several places: the time of day, parts of a second, and the zone."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from spcmon.monitor.core.errors import InputError
from tests.monitor.ingest.logs.logs import MARCH, same, sensors

BERLIN, NEW_YORK = "Europe/Berlin", "America/New_York"
DAY = MARCH + 2700.0 * np.arange(40)
AUTUMN = datetime(2026, 10, 24, 22, tzinfo=UTC).timestamp() + 600.0 * np.arange(36)
FALL = datetime(2026, 11, 1, 4, tzinfo=UTC).timestamp() + 600.0 * np.arange(30)


def log(header, spelling, times=DAY, zone="UTC"):
    spell = spelling if callable(spelling) else lambda moment: moment.strftime(spelling)
    rows = (f"{spell(datetime.fromtimestamp(t, ZoneInfo(zone)))};{i % 7}.25\n" for i, t in enumerate(times))
    return f"{header};a\n" + "".join(rows)


def marked(spelling, am, pm):
    return lambda moment: moment.strftime(spelling).replace("AM", am).replace("PM", pm)


def day_number(moment):
    return int(moment.timestamp() // 86400 + 25569)


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("file", "%Y.%m.%d.%H.%M.%S"),
        ("file", "%Y_%m_%d_%H_%M_%S"),
        ("file", "%Y-%m-%d-%H-%M-%S"),
        ("file", "%Y-%m-%d_%H%M%S"),
        ("file", "%d.%m.%Y.%H.%M.%S"),
        ("Date;Time", marked("%Y-%m-%d;%I:%M:%S %p", "dop.", "odp.")),
        ("Datum;Čas", marked("%d.%m.%Y;%I:%M %p", "dop", "odp")),
        ("Date;Time", marked("%Y-%m-%d;%I:%M:%S %p", "a.\u00a0m.", "p.\u00a0m.")),
        ("Date;Time", marked("%Y-%m-%d;%I:%M:%S %p", "π.μ.", "μ.μ.")),
        ("Date;Time", marked("%Y/%m/%d;%p %I:%M:%S", "上午", "下午")),
        ("when", marked("%Y-%m-%d %p %I:%M:%S", "오전", "오후")),
        ("when", marked("%Y/%m/%d %p%I:%M", "午前", "午後")),
        ("when", marked("%Y-%m-%d %I:%M %p", "vorm.", "nachm.")),
        ("when;half", "%Y-%m-%d %I:%M:%S;%p"),
        ("Date;Time", "%Y-%m-%d;%H:%M:%S:000"),
        ("Datum;Tid", marked("%Y-%m-%d;%I:%M:%S %p", "fm", "em")),
        ("#YY;MM;DD;hh;mm", "%Y;%m;%d;%H;%M"),
        ("when", "'%Y-%m-%d %H:%M:%S"),
        ("Datum;Zeit", "%d.%m.%Y;%H:%M Uhr"),
        ("Date;Time", lambda moment: f"{day_number(moment)};{moment:%H:%M}"),
    ],
)
def test_spellings_of_the_time_of_day(read, header, spelling):
    batch = read(log(header, spelling))
    same(batch.time, DAY)
    assert batch.columns == ("a",) and not read.warned


@pytest.mark.parametrize(("clock", "pattern"), [("%Hh%M", None), ("kl %H:%M", "%Y-%m-%d kl %H:%M")])
def test_an_unknown_time_of_day_is_refused(read, clock, pattern):
    text = log("Date;Time", f"%Y-%m-%d;{clock}")
    with pytest.raises(InputError, match=r"only dates.*--time-column Date,Time.*--time-format"):
        read(text)
    same(read(text, time_column="Date,Time", time_format=pattern).time, DAY)
    layout = read.layout(text, time_column="Date", columns="a")
    same(read(text, sensors("a"), remembered=layout).time, DAY // 86400 * 86400)


@pytest.mark.parametrize(
    ("name", "clock", "pattern"),
    [
        ("Hour", lambda moment: moment.hour, None),
        ("Time", lambda moment: moment.hour * 10000, "%Y-%m-%d %H%M%S"),
        ("Time", lambda moment: moment.hour * 100, "%Y-%m-%d %H%M"),
        ("Time", lambda moment: moment.hour / 24, None),
        ("Hour;Minute", lambda moment: f"{moment.hour};0", None),
    ],
)
def test_what_may_be_a_time_of_day_is_told_and_then_remembered(read, name, clock, pattern):
    hours = MARCH + 3600.0 * np.arange(40)
    text = log(f"Date;{name}", lambda moment: f"{moment:%Y-%m-%d};{clock(moment)}", hours)
    read(text, columns="a")
    option = f"Date,{name.replace(';', ',')}"
    assert f"--time-column {option}," in read.warned
    layout = read.layout(text, time_column=option, time_format=pattern)
    same(read(text, sensors("a"), remembered=layout).time, hours)


def test_the_column_after_the_date_may_have_any_name_but_a_shift_is_only_told(read):
    same(read(log("Pvm;Aika", "%Y-%m-%d;%H.%M.%S")).time, DAY)
    with pytest.raises(InputError, match="--time-column Pvm,Aika"):
        read(log("Pvm;Aika", "%Y-%m-%d;klo %H:%M"))
    read(log("Date;Shift", "%Y-%m-%d;%H:00-%H:59"), columns="a")
    assert "may be in column Shift" in read.warned


def test_a_duration_beside_dates_stays_a_sensor(read):
    assert read(log("Date;Time", lambda m: f"{m:%Y-%m-%d};{m.minute * 7 % 11}.5")).columns == ("Time", "a")
    assert not read.warned


@pytest.mark.parametrize(
    ("header", "spelling", "parts"),
    [
        ("Date;Time;Millitm", "%Y-%m-%d;%H:%M:%S", 1000),
        ("Time;Microseconds", "%Y-%m-%dT%H:%M:%SZ", 10**6),
        ("Year;Month;Day;Hour;Minute;Second;Millisecond", "%Y;%m;%d;%H;%M;%S", 1000),
    ],
)
def test_parts_of_a_second_are_no_sensor(read, header, spelling, parts):
    times = DAY + np.arange(40) % 8 / 8
    text = log(header, lambda m: f"{m.strftime(spelling)};{m.microsecond * parts // 10**6}", times)
    batch, option = read(text), header.replace(";", ",")
    assert batch.columns == ("a",) and f"--time-column {option} adds" in read.said
    same(batch.time, DAY)
    layout = read.layout(text, time_column=option)
    same(read(text, sensors("a"), remembered=layout).time, times)


def test_milliseconds_before_the_time(read):
    assert read(log("Millitm;Time", "377;%Y-%m-%d %H:%M")).columns == ("a",)


def test_ms_may_be_a_sensor(read):
    text = log("Time;ms", lambda moment: f"{moment:%Y-%m-%d %H:%M};{moment.minute * 7 % 11}")
    assert read(text).columns == ("ms", "a") and "--time-column Time,ms" in read.warned
    assert read(text, time_column="Time,ms").columns == ("a",)


def test_dots_that_would_leap_a_month_at_midnight_are_refused(read):
    text = log("time", "%m.%d.%y %H:%M")
    with pytest.raises(InputError, match=r"line 2: .*leap by a month.*--date-order.*mdy for 2026-03-01"):
        read(text)
    layout = read.layout(text, date_order="mdy")
    same(read(text, remembered=layout).time, DAY)
    same(read(log("time", "%d.%m.%y %H:%M")).time, DAY)
    assert not read.warned


def test_the_models_order_does_not_make_a_log_leap(read):
    layout = read.layout("time;a\n28/02/2026;0.5\n")
    with pytest.raises(InputError, match="leap by a month"):
        read(log("time", "%m/%d/%Y %H:%M"), remembered=layout)


def test_dots_are_day_first_with_a_warning_where_there_is_doubt(read):
    batch = read("date;a\n01.01.2026;0.5\n01.02.2026;0.25\n01.03.2026;0.75\n")
    assert batch.time[2] == MARCH - 8 * 3600 and "leaps by months" in read.warned
    layout = read.layout("date;a\n03.13.2026;0.5\n")
    read("date;a\n03.01.2026;0.5\n", remembered=layout)
    assert "though the log read before is not. --date-order" in read.warned


WALL = "%Y-%m-%d %H:%M"


@pytest.mark.parametrize(
    ("header", "spelling", "zone"),
    [
        ("Date Time, GMT-04:00", WALL, "Etc/GMT+4"),
        ("Time (UTC+05:30)", WALL, "Asia/Kolkata"),
        ("Date;Time [UTC+1]", "%Y-%m-%d;%H:%M", "Etc/GMT-1"),
        ("Time (America/New_York)", WALL, NEW_YORK),
        ("timestamp_utc", WALL, "UTC"),
        ("Time zone:;America/New_York\ntime", WALL, NEW_YORK),
        ("# UTC offset: -05:00\ntime", WALL, "Etc/GMT+5"),
        ("All times are in UTC-05:00.\ntime", WALL, "Etc/GMT+5"),
        ("latitude;elevation;timezone\n40.7;38.0;America/New_York\n\ntime", WALL, NEW_YORK),
        ("Date Time, GMT-04:00", lambda m: m.replace(tzinfo=UTC).timestamp() / 86400 + 25569, "Etc/GMT+4"),
        ("datetime;tz_cd", WALL + ";%Z", NEW_YORK),
        ("Date;Time;", "%Y-%m-%d;%H:%M;%Z", NEW_YORK),
        ("time;UTC offset", WALL + ";%z", NEW_YORK),
        ("time;timezone", WALL + ";America/New_York", NEW_YORK),
    ],
)
def test_a_stated_zone_is_used_even_against_the_models(read, header, spelling, zone):
    text = log(header, spelling, FALL, zone)
    for layout in (None, read.layout(log("time", WALL), time_zone="Asia/Tokyo")):
        batch = read(text, remembered=layout)
        same(batch.time, FALL)
        assert batch.columns == ("a",) and not read.warned and "taken as UTC" not in read.said


def test_a_zone_among_the_units(read):
    same(read(log("time", WALL, FALL, "Etc/GMT-2").replace("\n", "\nUTC+2;bar\n", 1)).time, FALL)


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("Time (CST)", WALL),
        ("time_cst", WALL),
        ("Time GMT 06:00", WALL),
        ("Time zone: (UTC-06:00) Central Time\ntime", WALL),
        ("Time zone: Central Standard Time\ntime", WALL),
        ("time;tz", WALL + ";%Z"),
    ],
)
def test_a_zone_that_is_stated_unclearly_needs_its_name(read, header, spelling):
    text = log(header, spelling, DAY, "America/Chicago")
    with pytest.raises(InputError, match="--time-zone"):
        read(text)
    same(read(text, time_zone="America/Chicago").time, DAY)
    assert not read.warned


def test_the_option_overrules_a_stated_zone_and_says_so(read):
    same(read(log("Time, GMT-04:00", WALL, FALL, NEW_YORK), time_zone=NEW_YORK).time, FALL)
    assert "though the file says 'Time, GMT-04:00'" in read.warned


@pytest.mark.parametrize(
    ("header", "cell"), [("time;zone", "3"), ("time;side", "WEST"), ("Time (est.);n", "x")]
)
def test_what_only_looks_like_a_zone(read, header, cell):
    same(read(log(header, f"{WALL};{cell}")).time, DAY)


def by_clock(text):
    header, *rows = text.splitlines(keepends=True)
    return header + "".join(sorted(rows, key=lambda row: row[:16]))


@pytest.mark.parametrize("small", [False, True])
def test_the_hour_that_comes_twice_sorted_by_the_clock(read, request, small):
    if small:
        request.getfixturevalue("small_blocks")
    times = AUTUMN[0] + 60.0 * np.arange(360)
    text = log("time", WALL, times, BERLIN)
    with pytest.raises(InputError, match=r"line 122: .*2026-10-25.*--row-order time"):
        read(by_clock(text), time_zone=BERLIN)
    batch = read(by_clock(text), time_zone=BERLIN, row_order="time")
    same(batch.time, times)
    same(batch.values, read(text, time_zone=BERLIN).values)


def test_an_hour_that_should_come_twice_and_does_not_is_told(read):
    read(by_clock(log("time", WALL, AUTUMN[0] + 420.0 * np.arange(50), BERLIN)), time_zone=BERLIN)
    assert "go back on 2026-10-25, but the times do not" in read.warned


@pytest.mark.parametrize(
    "times", [np.repeat(AUTUMN, 2), np.repeat(AUTUMN[:16], 2), np.repeat(AUTUMN[::6], 3)]
)
def test_times_that_always_repeat_pass_through_that_hour(read, times):
    same(read(log("time", WALL, times, BERLIN), time_zone=BERLIN).time, times)
    assert not read.warned


def test_a_seldom_logged_stream_follows_the_others_through_that_hour(read):
    def spell(moment):
        return f"{moment:{WALL}};{'B' if moment.timestamp() in AUTUMN[[13, 22]] else 'A'}"

    same(read(log("time;stream", spell, AUTUMN, BERLIN), time_zone=BERLIN).time, AUTUMN)

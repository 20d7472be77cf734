"""A column that could change the fit is read, or the table is refused with the option that settles it."""

import numpy as np
import pytest

from spcmon.estimators.lifetime import fit_lifetimes
from spcmon.monitor.core.batch import Inputs
from spcmon.monitor.core.errors import InputError
from tests.monitor.ingest.logs.logs import SUBGROUPS, nan, same

LIVES = (1000 * np.random.default_rng(0).weibull(2, 60)).round(1)
COUNTS = [2, 2, 5, 5, 7, 18, 26, 34, 59, 63, 61, 53, 35, 18, 8, 4]


def table(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))]) + "\n"


def stopped_test(failed, running):
    return table("hours,category", np.minimum(LIVES, 900), np.where(LIVES > 900, running, failed))


@pytest.mark.parametrize("flags", [("F", "C"), ("F", "S"), ("Exact", "Right"), ("failed", "in service")])
def test_flags_are_read_under_any_name(read, flags):
    text = stopped_test(*flags)
    for remembered in (None, read.layout(text, SUBGROUPS)):
        same(read(text, SUBGROUPS, remembered=remembered).censored[:, 0], LIVES > 900)


@pytest.mark.parametrize("options", [{}, {"value_column": "hours"}])
@pytest.mark.parametrize("flags", [("no", "yes"), ("NG", "OK"), ("crack", "whole"), ("1", "0"), ("x", "")])
def test_unclear_flags_are_refused_until_an_option_settles_them(read, flags, options):
    text = stopped_test(*flags)
    with pytest.raises(InputError, match=r"column category .*--censored-column"):
        read(text, SUBGROUPS, **options)
    assert read(text, SUBGROUPS, ignore="category").censored is None
    if flags[1]:
        settled = read(text, SUBGROUPS, censored_column="category", censored_value=flags[1])
        same(settled.censored[:, 0], LIVES > 900)


@pytest.mark.parametrize("cells", [("A", "B", "C"), ("left", "right"), ("F", "M"), (85, 105, 125)])
def test_a_column_that_says_nothing_of_fates_is_left_out(read, cells):
    text = table("hours,kind", LIVES, np.resize(cells, 60))
    same(read(text, SUBGROUPS, value_column="hours").values[:, 0], LIVES)


@pytest.mark.parametrize(
    ("left", "right"), [("200,200", "400,400"), (",200", "400,"), ("200,", "400,9999"), ("0,200", ",400")]
)
def test_left_interval_and_right(read, left, right):
    text = f"lower,upper,event,count\n{left},Left,1\n200,400,Interval,2\n{right},Right,1\n"
    batch = read(text + "100,300,Interval,0\n" * 4, SUBGROUPS)
    same(batch.values[:, 0], [200, 400, 400, 400])
    same(batch.last_ok[:, 0], [0, 200, 200, nan])
    same(batch.censored[:, 0], [False, False, False, True])


def test_an_interval_needs_its_start(read):
    same(read("hours,type\n5,Left\n9,Exact\n", SUBGROUPS).last_ok[:, 0], [0, nan])
    with pytest.raises(InputError, match=r"line 3: .*--last-ok-column"):
        read("hours,type\n5,Exact\n9,Interval\n", SUBGROUPS)


@pytest.mark.parametrize("header", ["hours,count", "time,failures", "cycles,freq"])
def test_a_tally_at_even_steps(read, header):
    values = read(table(header, range(500, 1300, 50), COUNTS), SUBGROUPS).values[:, 0]
    same(values, np.repeat(range(500, 1300, 50), COUNTS))
    assert fit_lifetimes(values, "weibull").distribution.quantile(0.1) == pytest.approx(768, rel=0.02)


@pytest.mark.parametrize("options", [{}, {"value_column": "t50"}])
def test_a_tally_under_unknown_names_is_refused(read, options):
    text = table("t50,k", range(500, 1300, 50), COUNTS)
    with pytest.raises(InputError, match="--count-column k"):
        read(text, SUBGROUPS, **options)
    assert len(read(text, SUBGROUPS, value_column="t50", count_column="k")) == 400


def test_a_tally_of_failures_and_of_survivors(read):
    text = "hours,failed,suspended\n100,1,\n250,0,2\n300,3,1\n"
    for remembered in (None, read.layout(text, SUBGROUPS)):
        batch = read(text, SUBGROUPS, remembered=remembered)
        same(batch.values[:, 0], [100, 250, 250, 300, 300, 300, 300])
        same(batch.censored[:, 0], [0, 1, 1, 0, 0, 0, 1])


def test_ages_at_entry(read):
    ages = (LIVES * np.random.default_rng(1).uniform(0.3, 1, 60)).round(1)
    same(read(table("entry,hours", ages, LIVES), SUBGROUPS).entry[:, 0], ages)
    assert read(table("entry,hours", range(1, 61), LIVES), SUBGROUPS).entry is None
    for options in ({}, {"value_column": "hours"}):
        with pytest.raises(InputError, match="--entry-column seen"):
            read(table("seen,hours", ages, LIVES), SUBGROUPS, **options)
    same(read(table("seen,hours", ages, LIVES), SUBGROUPS, entry_column="seen").entry[:, 0], ages)
    with pytest.raises(InputError, match=r"line 3: .* above its lifetime"):
        read("entry,hours\n4.5,9\n12,11\n", SUBGROUPS)


def test_lots_make_the_subgroups_unless_a_size_is_given(read):
    text = table("lot,hours", np.repeat([f"L{i}" for i in range(10)], 6), LIVES)
    same(read(text, SUBGROUPS).values, LIVES.reshape(10, 6))
    same(read(text, Inputs.lifetimes(6), remembered=read.log.remembered()).values, LIVES.reshape(10, 6))
    assert read(text, Inputs.lifetimes(5)).single.all()

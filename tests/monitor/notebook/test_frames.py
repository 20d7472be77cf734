"""A data frame gives what its CSV file gives, and results come back as frames and figures."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import spcmon
from tests.support.needs import ROOT

NORMAL, FAULT = (ROOT / "examples" / f"reactor_{name}.csv" for name in ("normal", "fault"))
BUDGET = {"false_alarms": "1/year"}


def indexed(path):
    return pd.read_csv(path, index_col="time", parse_dates=True, float_precision="round_trip")


FORMS = {
    "a time index": indexed,
    "an unnamed one": lambda path: indexed(path).rename_axis(None),
    "one without a zone": lambda path: indexed(path).tz_localize(None),
    "one in nanoseconds": lambda path: indexed(path).set_axis(indexed(path).index.as_unit("ns")),
    "one in another zone": lambda path: indexed(path).tz_convert("Asia/Tokyo"),
    "times as text": lambda path: pd.read_csv(path, float_precision="round_trip"),
    "nullable types": lambda path: indexed(path).convert_dtypes(),
    "polars": lambda path: pl.read_csv(path, try_parse_dates=True),
}


@pytest.fixture(scope="module")
def from_files():
    model, findings = spcmon.fit("pca", NORMAL, BUDGET)
    return model, findings, spcmon.replay(model, FAULT, keep_results=True)


def events(results):
    return [event.to_dict() for result in results for event in result.events]


@pytest.mark.parametrize("form", FORMS)
def test_a_frame_and_its_file_give_the_same_model_and_events(from_files, form):
    expected, _, replayed = from_files
    model, _ = spcmon.fit("pca", FORMS[form](NORMAL), BUDGET)
    assert (model.digest, model.chart.limits) == (expected.digest, expected.chart.limits)
    later, engine = FORMS[form](FAULT), spcmon.Engine("pca", model)
    assert events(spcmon.replay(model, later).results) == events(replayed.results) != []
    assert events(engine.process(later[part]) for part in (slice(1), slice(1, 1), slice(1, None))) == events(
        replayed.results
    )
    assert events(spcmon.replay(model, FAULT, keep_results=True).results) == events(replayed.results)


@pytest.mark.parametrize("form", ["a time index", "one without a zone", "one in another zone"])
def test_a_batch_takes_a_time_index(from_files, form):
    frame = FORMS[form](NORMAL)
    batch = spcmon.Batch.of(frame, columns=list(frame.columns), time=frame.index)
    assert spcmon.fit("pca", batch, BUDGET)[0].chart.limits == from_files[0].chart.limits


@pytest.mark.parametrize(
    ("time", "message"), [([1.7e18], "past the year 9999"), (["noon"], "datetimes or seconds")]
)
def test_a_batch_refuses_other_times(time, message):
    with pytest.raises(spcmon.InputError, match=message):
        spcmon.Batch.of([[1.0]], columns=["x"], time=time)


def test_streams_in_an_index_gaps_and_lots():
    later = indexed(FAULT)
    later.iloc[5, 0] = np.nan
    fleet = pd.concat({"r1": indexed(NORMAL)[:200], "r2": later}, names=["reactor"])
    model, _ = spcmon.fit(
        "pca", pd.concat({"r0": indexed(NORMAL)}, names=["reactor"]), reading={"stream_column": "reactor"}
    )
    assert {event.stream for event in spcmon.Engine("c", model).process(fleet).events} == {"r2"}

    lots = pd.DataFrame({"lot": list("ABCD"), "defective": [4, 5, 6, 30], "inspected": 100})
    scores = spcmon.to_pandas(spcmon.replay(spcmon.fit("p", lots[:3])[0], lots))
    assert scores[scores.signal].subgroup.tolist() == ["D"]
    assert scores.proportion_upper.tolist() == pytest.approx([0.05 + 3 * np.sqrt(0.05 * 0.95 / 100)] * 4)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (np.zeros((50, 2)), "ndarray is no log"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), "unique column names"),
    ],
)
def test_what_is_no_table_is_refused(data, message):
    with pytest.raises(spcmon.InputError, match=message):
        spcmon.fit("pca", data)


def test_the_frame_of_scores_equals_the_scores_file(from_files, tmp_path):
    model, _, replayed = from_files
    summary = spcmon.replay(model, FAULT, scores=tmp_path / "scores.csv")
    written, scores = indexed(tmp_path / "scores.csv"), spcmon.to_pandas(replayed)
    assert scores.index.equals(written.index)
    for name in written.columns.drop("stream"):
        np.testing.assert_allclose(scores[name].astype(float), written[name], rtol=1e-9)
    assert set(scores.spe_upper) == {model.chart.limits["spe"].upper}
    with pytest.raises(spcmon.InputError, match="keep_results"):
        spcmon.to_polars(summary)


def test_the_frame_of_events_names_the_sensor(from_files):
    model, _, replayed = from_files
    first = spcmon.to_polars(replayed, "events").row(0, named=True)
    assert (first["type"], first["sensor"], first["direction"]) == ("raised", "coolant_flow", "low")
    assert first["time"].timestamp() == replayed.alarms[0].raised.time
    assert spcmon.to_pandas(spcmon.replay(model, indexed(FAULT)[:20]), "events").sensors.tolist() == []


def test_a_plot_leads_with_the_sensor_and_shades_the_alarm(from_files):
    _, findings, replayed = from_files
    figure = spcmon.plot(replayed)
    assert figure.layout.annotations[0].text == "coolant_flow"
    np.testing.assert_array_equal(figure.data[0].y, indexed(FAULT).coolant_flow)
    assert pd.Timestamp(figure.layout.shapes[0].x0).timestamp() == replayed.alarms[0].raised.time
    assert len(spcmon.plot(findings).data) == sum(len(drawn.series) for drawn in findings.figures)

"""Models and charts change under a running daemon."""

import os
import signal

import pytest

from spcmon.monitor.service.settings.reload import Reloader
from tests.monitor.service.rig import fitted, readings, stuck_high
from tests.support.daemon import write_settings

CHART = {"name": "plant", "topic": "plant", "model": "plant.json"}


def versions(reload):
    return {chart.settings.name: chart.version for chart in reload.charts}


@pytest.fixture
def config(tmp_path, model_file):
    return lambda *charts, **tables: write_settings(
        tmp_path / "spcmon.toml", {"chart": list(charts), **tables}
    )


def test_nothing_is_reloaded_unless_it_changed_or_is_asked_for(config):
    reloader = Reloader(config(CHART))
    assert reloader.check() is None
    reloader.ask()
    assert versions(reloader.check()) == {"plant": fitted().version}
    assert reloader.check() is None


def test_a_config_maps_swap_of_links_is_noticed(tmp_path):
    for name, model in (("..1", fitted()), ("..2", fitted(alpha=0.2))):
        (tmp_path / name).mkdir()
        model.save(tmp_path / name / "plant.json")
        write_settings(tmp_path / name / "spcmon.toml", {"chart": [CHART]})
        for file in (tmp_path / name).iterdir():
            os.utime(file, (1, 1))
    (tmp_path / "..data").symlink_to("..1")
    for name in ("plant.json", "spcmon.toml"):
        (tmp_path / name).symlink_to(f"..data/{name}")
    reloader = Reloader(tmp_path / "spcmon.toml")
    (tmp_path / "..next").symlink_to("..2")
    (tmp_path / "..next").replace(tmp_path / "..data")
    assert versions(reloader.check()) == {"plant": fitted(alpha=0.2).version}


def test_a_reload_of_a_folder_loads_only_the_files_that_changed(config, tmp_path):
    (folder := tmp_path / "each").mkdir()
    for stream in ("same", "changed", "removed"):
        fitted().save(folder / f"{stream}.json")
    reloader = Reloader(config({"name": "plant", "topic": "plant", "models": "each"}))
    before = reloader.charts[0].models.by_stream
    assert reloader.check() is None
    fitted(alpha=0.2).save(folder / "changed.json")
    (folder / "removed.json").rename(folder / "added.json")
    after = reloader.check().charts[0].models.by_stream
    assert after.keys() == {"same", "changed", "added"} and after["same"] is before["same"]
    assert after["changed"].version == fitted(alpha=0.2).version


def test_one_bad_model_does_not_hold_back_another(config, tmp_path):
    fitted().save(tmp_path / "other.json")
    reloader = Reloader(config(CHART, {**CHART, "name": "other", "model": "other.json"}))
    (tmp_path / "plant.json").write_text("{")
    fitted(alpha=0.2).save(tmp_path / "other.json")
    reload = reloader.check()
    assert versions(reload) == {"plant": fitted().version, "other": fitted(alpha=0.2).version}
    assert ["plant.json: not a model file" in error for error in reload.errors] == [True]
    assert reloader.check() is None


def test_bad_settings_and_a_failed_renaming_leave_every_chart_running(config, tmp_path):
    reloader = Reloader(config(CHART))
    config(CHART).write_text("[[chart")
    assert versions(reload := reloader.check()) == {"plant": fitted().version} and reload.errors
    config({**CHART, "name": "renamed", "model": "later.json"})
    assert list(versions(reload := reloader.check())) == ["plant"] and reload.errors
    fitted().save(tmp_path / "later.json")
    assert list(versions(reload := reloader.check())) == ["renamed"] and not reload.errors


def test_a_file_added_to_a_folder_of_models_is_noticed(config, tmp_path):
    (tmp_path / "each").mkdir()
    reloader = Reloader(config({**CHART, "models": "each"}))
    fitted(alpha=0.2).save(tmp_path / "each" / "line%2F1.json")
    assert list(reloader.check().charts[0].models.by_stream) == ["line/1"]


def test_settings_that_need_a_restart_are_named(config):
    reloader = Reloader(config(CHART))
    config(CHART, kafka={"group_id": "other"}, limits={"max_streams": 5})
    reload = reloader.check()
    assert (reload.needs_restart, reload.charts[0].limits.max_streams) == (["kafka.group_id"], 5)


def test_the_daemon_keeps_its_alarms_through_good_and_bad_reloads(any_rig):
    any_rig.create_topic()
    any_rig.send(stuck_high("a"))
    daemon = any_rig.start()
    before = daemon.wait_total("alarm_active", 1).by("statistic", "limit")

    (any_rig.folder / "plant.json").write_text('{"format": 1')
    daemon.wait_total("last_reload_successful", 0)
    any_rig.send(stuck_high("b"))
    assert daemon.wait_total("alarm_active", 2).by("statistic", "limit", stream="b") == before

    fitted(alpha=0.2).save(any_rig.folder / "plant.json")
    scrape = daemon.wait_total("last_reload_successful", 1)
    assert scrape.total("model_info", version=fitted(alpha=0.2).version) == 1
    assert scrape.by("stream", "alarm_active") == {"a": 1, "b": 1}
    any_rig.send(readings("c", 5))
    after = daemon.wait_total("observations_total", 25).by("statistic", "limit", stream="c")
    assert all(after[statistic] < limit for statistic, limit in before.items())

    daemon.process.send_signal(signal.SIGHUP)
    daemon.wait_total("reloads_total", 2, result="success")
    daemon.stop()


def test_the_default_model_takes_a_stream_only_once_its_file_has_stayed_away(config, tmp_path, monkeypatch):
    (folder := tmp_path / "each").mkdir()
    fitted(alpha=0.2).save(folder / "a.json")
    reloader = Reloader(config({**CHART, "models": "each"}))
    (folder / "a.json").unlink()
    assert reloader.check() is None
    fitted(alpha=0.2).save(folder / "a.json")
    assert reloader.check().charts[0].models.by_stream.keys() == {"a"}
    (folder / "a.json").unlink()
    assert reloader.check() is None
    monkeypatch.setattr("spcmon.monitor.service.settings.reload.ABSENCE_SECONDS", 0)
    assert not reloader.check().charts[0].models.by_stream

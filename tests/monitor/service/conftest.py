import os

import pytest

from tests.monitor.service.rig import FileRig, Rig, fitted


@pytest.fixture(autouse=True)
def no_settings_from_outside(monkeypatch):
    for name in list(os.environ):
        if name.startswith("SPCMON_") or name == "CREDENTIALS_DIRECTORY":
            monkeypatch.delenv(name)


@pytest.fixture
def rig(broker, tmp_path):
    with Rig(broker, tmp_path) as made:
        yield made


@pytest.fixture(params=["topic", "file"])
def any_rig(request, tmp_path):
    """For what the loop does alike on both sources."""
    with (
        Rig(request.getfixturevalue("broker"), tmp_path)
        if request.param == "topic"
        else FileRig(tmp_path) as made
    ):
        yield made


@pytest.fixture
def model_file(tmp_path):
    fitted().save(tmp_path / "plant.json")
    return tmp_path / "plant.json"

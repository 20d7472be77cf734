import codecs
import json
from dataclasses import replace

import pytest

from spcmon.monitor.charts.model import Model, fit
from spcmon.monitor.core.errors import InputError
from spcmon.monitor.core.files import atomic_write
from tests.support.plants import Plant


def fitted(seed=1):
    plant = Plant(seed)
    return fit("pca", plant.batch(plant.rows(300)))[0]


def test_the_same_input_gives_the_same_file_and_other_data_another_digest():
    assert fitted().to_json() == fitted().to_json() == Model.from_json(fitted().to_json()).to_json()
    assert fitted().digest != fitted(2).digest


def test_the_version_names_the_files_content():
    model = fitted()
    text = model.to_json()
    loaded = Model.from_json(text)
    assert loaded.version == model.version != fitted(2).version
    assert replace(loaded, warnings=("other",)).version != model.version


def test_a_file_with_a_byte_order_mark_gives_the_same_model():
    text = fitted().to_json()
    assert Model.from_json(codecs.BOM_UTF8 + text).to_json() == text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:200], "not JSON"),
        (lambda text: b"\x80\x04pickle", "not JSON"),
        (lambda text: b"[" * 100_000, "not JSON"),
        (lambda text: b"[]", 'no "format"'),
        (lambda text: text.replace(b'"format": 3', b'"format": 4'), "format 4 is unknown"),
        (lambda text: text.replace(b'"kind": "pca"', b'"kind": "os"'), "unknown kind"),
        (lambda text: json.dumps({**json.loads(text), "chart": {}}).encode(), "damaged"),
        (lambda text: text.replace(b'"scale": [', b'"scale": [1, ', 1), r"\.scale: must hold 8 positive"),
        (lambda text: text.replace(b'"step": [0.0', b'"step": [-1.0'), "step: must hold no negative"),
        (lambda text: text.replace(b'"overfitted"', b'"x"'), "chart.detector.overfitted: is missing"),
        (lambda text: text.replace(b'"margin": ', b'"margin": 1e999, "x": '), "1e999 is no finite number"),
        (lambda text: json.dumps({**json.loads(text), "chart": float("nan")}).encode(), "NaN"),
    ],
)
def test_a_bad_file_is_refused_by_name(change, message, tmp_path):
    path = tmp_path / "bad.json"
    path.write_bytes(change(fitted().to_json()))
    with pytest.raises(InputError, match=f"bad.json: .*{message}"):
        Model.load(path)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "model.json"
    path.write_text("old")
    with pytest.raises(RuntimeError), atomic_write(path) as file:
        file.write(b"half")
        raise RuntimeError
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("model.json", "old")]

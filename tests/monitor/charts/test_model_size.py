"""Large models: their size, what rounding their matrices costs, and compressed files."""

import gzip
import json

import numpy as np
import pytest

import spcmon
from spcmon._packed import pack, unpack
from spcmon.estimators import significant
from spcmon.monitor.core.errors import InputError
from spcmon.monitor.engine.model_folder import ModelFolder, load_models

SENSORS = 52


@pytest.fixture(scope="module")
def rows():
    """Eight causes with a memory, seen through noise that differs a hundredfold between sensors."""
    rng = np.random.default_rng(0)
    causes = rng.normal(size=(1500, 8))
    for row in range(1, len(causes)):
        causes[row] += 0.8 * causes[row - 1]
    noise = rng.normal(size=(len(causes), SENSORS)) * np.geomspace(0.01, 1, SENSORS)
    return 50 + causes @ rng.normal(size=(8, SENSORS)) + noise


@pytest.fixture(scope="module")
def model(rows):
    return spcmon.fit("pca", batch(rows[:1200]))[0]


def batch(values):
    return spcmon.Batch.of(values, columns=[f"sensor_{i}" for i in range(SENSORS)])


def statistics(model, rows):
    later = rows[1200:].copy()
    later[::7, 3] = np.nan
    return spcmon.Engine("plant", model).process(batch(later)).observations.values


def test_52_sensors_take_under_97_kb_and_score_the_same_when_read_back(model, rows):
    content = model.to_json()
    assert len(content) <= 387_000 / 4
    loaded = spcmon.Model.from_json(content)
    assert loaded.to_json() == content
    np.testing.assert_equal(statistics(loaded, rows), statistics(model, rows))


def test_rounding_moves_no_statistic_by_a_thousandth(model, rows, monkeypatch):
    monkeypatch.setattr(significant, "FEWEST_NUMBERS", np.inf)
    unrounded = spcmon.fit("pca", batch(rows[:1200]))[0]
    assert len(unrounded.to_json()) > 1.5 * len(model.to_json())
    np.testing.assert_allclose(statistics(model, rows), statistics(unrounded, rows), rtol=1e-3)


@pytest.mark.parametrize("least", [1e-1, 1e-6, 1e-11])
def test_a_rounded_covariance_keeps_every_distance(least):
    rng = np.random.default_rng(1)
    basis = np.linalg.qr(rng.normal(size=(60, 60)))[0]
    root = np.geomspace(1e-4, 1e4, 60)[:, None] * basis * np.geomspace(least, 1, 60) ** 0.5
    error = significant.rounded_covariance(root @ root.T) - root @ root.T
    whitened = np.linalg.solve(root, np.linalg.solve(root, error).T)
    assert 0 < np.linalg.norm(whitened, 2) < significant.TOLERANCE


def test_packing_keeps_every_bit():
    array = np.random.default_rng(2).integers(0, 2**62, (7, 30)).view(np.float64).T
    assert unpack(json.loads(json.dumps(pack(array)))).tobytes() == array.tobytes()


@pytest.mark.parametrize(
    "damage",
    [
        lambda array: {"packed": array["packed"][:-8]},
        lambda array: {
            "packed": array["packed"][:400] + array["packed"][400:800][::-1] + array["packed"][800:]
        },
        lambda array: {"packed": 7},
        lambda array: {"shape": [SENSORS, SENSORS - 1]},
        lambda array: {"shape": [10**9, 10**9]},
    ],
)
def test_damaged_numbers_are_refused_with_their_place(model, damage):
    stored = json.loads(model.to_json())
    loadings = stored["chart"]["detector"]["pca"]["loadings"]
    loadings |= damage(loadings)
    with pytest.raises(InputError, match=r"damaged model file: chart\.detector\.pca\.loadings"):
        spcmon.Model.from_json(json.dumps(stored).encode())


def test_a_folder_takes_compressed_files_and_keeps_them_so(model, tmp_path):
    path = tmp_path / "line%2F1.json.gz"
    model.save(path)
    assert gzip.decompress(path.read_bytes()) == model.to_json()
    ModelFolder(tmp_path).save("line/1", model.to_json())
    assert {stream: each.version for stream, each in load_models(tmp_path).items()} == {
        "line/1": model.version
    }
    model.save(path.with_suffix(""))
    with pytest.raises(InputError, match="same stream as line%2F1"):
        load_models(tmp_path)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="cannot read the model file: Compressed file ended"):
        spcmon.Model.load(path)

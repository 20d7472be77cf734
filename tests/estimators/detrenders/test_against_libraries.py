import sys

import numpy as np
import pytest
from scipy.signal import lfilter
from sklearn import linear_model, model_selection, neighbors

from spcmon.estimators.detrenders import boosting, detrender_from_dict, fit_detrender, random_forest, ridge
from spcmon.estimators.detrenders.trees import Trees


@pytest.fixture
def linear():
    """Standardised, drifting, collinear inputs, of which two matter."""
    rng = np.random.default_rng(0)
    x = lfilter([1], [1, -0.9], rng.normal(size=(200, 15)), axis=0) + 2 * rng.normal(size=(200, 1))
    y = x[:, :2] @ [[1, 0.2], [-1, 0]] + rng.normal(size=(200, 2))
    return (x - x.mean(0)) / x.std(0), (y - y.mean(0)) / y.std(0)


def test_ridge_is_a_grid_search_over_unshuffled_folds(linear):
    x, y = linear
    fitted = fit_detrender("ridge", x, y, rng=0)
    for j in range(2):
        search = model_selection.GridSearchCV(
            linear_model.Ridge(),
            {"alpha": ridge.PENALTIES[6:20] * 200},
            scoring="neg_mean_squared_error",
            cv=5,
        ).fit(x, y[:, j])
        assert fitted.tuning["penalty"][j] == search.best_params_["alpha"]
        assert fitted.coefficients[:, j] == pytest.approx(search.best_estimator_.coef_)


def test_ridge_sums_a_long_table_in_parts():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(20_000, 40)) + np.linspace(0, 5, 20_000)[:, None]
    y = x @ rng.normal(size=(40, 1)) + rng.normal(size=(20_000, 1))
    expected = linear_model.LinearRegression().fit(x, y)
    fitted = fit_detrender("ridge", x, y, rng=0, tuning={"penalty": [0]})
    assert fitted.coefficients == pytest.approx(expected.coef_.T)
    assert fitted.intercept == pytest.approx(expected.intercept_)


def test_adaptive_lasso_meets_the_conditions_of_its_minimum(linear):
    x, y = linear
    fitted = fit_detrender("adaptive-lasso", x, y, rng=0)
    slopes, tuning = fitted.coefficients[:, 0], fitted.tuning
    first = linear_model.Ridge(tuning["ridge_penalty"][0]).fit(x, y[:, 0]).coef_
    pull = x.T @ (y[:, 0] - x @ slopes) * np.abs(first) / tuning["penalty"][0]
    assert pull[slopes != 0] == pytest.approx(np.sign(slopes[slopes != 0]), abs=0.01)
    assert (np.abs(pull[slopes == 0]) <= 1).all()
    assert slopes[:2].all() and np.count_nonzero(slopes) <= 5


def test_knn_agrees_with_scikit_learn(linear):
    x, y = linear
    new = np.random.default_rng(2).normal(size=(30, 15))
    predicted = fit_detrender("knn", x, y, rng=0, tuning={"neighbours": [5, 20]}).predict(new)
    for j, k in enumerate([5, 20]):
        expected = neighbors.KNeighborsRegressor(k).fit(x, y[:, j]).predict(new)
        assert predicted[:, j] == pytest.approx(expected, abs=1e-4)


def test_knn_gives_the_mean_of_each_level_of_a_covariate():
    x = np.tile([0.0, 1.0], 100)[:, None]
    y = 5 * x + np.random.default_rng(3).normal(size=(200, 1))
    predicted = fit_detrender("knn", x, y, rng=0, tuning={"neighbours": [5]}).predict([[0], [1]])
    assert predicted[:, 0] == pytest.approx([y[::2].mean(), y[1::2].mean()], abs=1e-3)


def test_knn_remembers_a_bounded_number_of_rows():
    x = np.random.default_rng(4).normal(size=(20_000, 1))
    stored = fit_detrender("knn", x, x, rng=0, tuning={"neighbours": [5]}).to_dict()
    assert stored["x"]["shape"] == [5000, 1]


@pytest.fixture
def steps():
    """Whole-number inputs, so that new rows fall exactly on thresholds."""
    rng = np.random.default_rng(5)
    x = rng.integers(-6, 7, size=(600, 3)).astype(float)
    return x[:300], 1e5 * (np.sin(x[:300, 0]) + (x[:300, 1] > 0) + rng.normal(size=300)), x[300:]


def test_stored_trees_predict_as_scikit_learn_does(steps):
    x, y, new = steps
    forest = random_forest._forest(x, y, 10, np.random.default_rng(0))
    expected = np.mean([tree.predict(new.astype(np.float32)).ravel() for tree in forest], axis=0)
    trees = Trees.of(random_forest.RandomForest.grow(x, y, 10, np.random.default_rng(0)))
    assert trees.leaves(new).sum(axis=1) == pytest.approx(expected, abs=trees.count / 2)


def test_stored_trees_predict_as_xgboost_does(steps):
    import xgboost

    x, y, new = steps
    parameters = {**boosting.PARAMETERS, "seed": int(np.random.default_rng(0).integers(2**31))}
    expected = xgboost.train(parameters, xgboost.DMatrix(x, y), 30).predict(xgboost.DMatrix(new))
    trees = Trees.of(boosting.XGBoost.grow(x, y, 30, np.random.default_rng(0)))
    assert trees.leaves(new).sum(axis=1) == pytest.approx(expected, abs=trees.count / 2)


@pytest.mark.parametrize("name", ["random-forest", "xgboost"])
def test_trees_find_a_curve_among_many_inputs(name):
    rng = np.random.default_rng(6)
    x = rng.uniform(-2, 2, size=(900, 60))
    y = np.square(x[:, [41]]) + x[:, [7]] + 0.2 * rng.normal(size=(900, 1))
    left = y[500:] - fit_detrender(name, x[:500], y[:500], rng=0).predict(x[500:])
    assert left.var() < 0.15 * y.var()


def test_nodes_that_form_a_loop_are_refused():
    x = np.arange(20.0)[:, None]
    stored = fit_detrender("random-forest", x, x, rng=0, tuning={"smallest_split": [10]}).to_dict()
    with pytest.raises(ValueError, match="do not form trees"):
        detrender_from_dict(stored | {"sizes": [1], "feature": [-1, 0, -1], "number": [0, 0, 0]})


def test_only_fitting_needs_xgboost(steps, monkeypatch):
    x, y, new = steps
    fitted = fit_detrender("xgboost", x, y[:, None], rng=0, tuning={"rounds": [5]})
    monkeypatch.setitem(sys.modules, "xgboost", None)
    assert np.array_equal(detrender_from_dict(fitted.to_dict()).predict(new), fitted.predict(new))
    with pytest.raises(ValueError, match=r"pip install 'spcmon\[xgboost\]'"):
        fit_detrender("xgboost", x, y[:, None], rng=0)


@pytest.mark.parametrize("shape", [(60, 90), (90, 20)])
def test_ridge_chooses_the_penalties_that_a_plain_cross_validation_does(shape):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(shape[0], 4)) @ rng.normal(size=(4, shape[1])) + 0.3 * rng.normal(size=shape)
    y = x[:, :3] + rng.normal(size=(shape[0], 3)) * [1, 2, 4]
    x, y = ((table - table.mean(axis=0)) / table.std(axis=0) for table in (x, y))
    grid, rest = ridge.PENALTIES * len(x), x[len(x) // 5 :]
    variances = np.linalg.svd(rest - rest.mean(axis=0), compute_uv=False) ** 2
    grid = grid[(variances / (variances + grid[:, None])).sum(axis=1) <= len(rest) / 2]
    errors = np.zeros((len(grid), 3))
    for held in np.split(np.arange(len(x)), 5):
        for place, penalty in enumerate(grid):
            peer = linear_model.Ridge(penalty).fit(np.delete(x, held, axis=0), np.delete(y, held, axis=0))
            errors[place] += np.square(peer.predict(x[held]) - y[held]).sum(axis=0)
    best, fitted = grid[errors.argmin(axis=0)], fit_detrender("ridge", x, y, rng=0)
    assert fitted.tuning["penalty"] == pytest.approx(best)
    np.testing.assert_allclose(fitted.predict(x), linear_model.Ridge(best).fit(x, y).predict(x), atol=1e-8)

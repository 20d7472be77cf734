import numpy as np
import pytest
from scipy import stats

from spcmon.thresholds.radial import RadialChain


def lengths(chain, rows, streams=2000):
    """(rows, streams), from whole vectors."""
    rng, total, found = np.random.default_rng(0), np.zeros((streams, chain.dimensions)), []
    for _ in range(rows):
        total += rng.normal(size=total.shape)
        found.append(length := np.linalg.norm(total, axis=1))
        total *= np.maximum(chain.decay - chain.reference / length, 0)[:, None]
    return np.array(found)


@pytest.mark.parametrize("chain", [RadialChain(3, 0.8), RadialChain(1, 1, 0.5), RadialChain(6, 1, 1.5)])
def test_agrees_with_a_simulation(chain):
    simulated = lengths(chain, 500)
    assert (simulated[100:] > chain.limit_for_rate(0.02)).mean() == pytest.approx(0.02, rel=0.06)
    first = (simulated > chain.limit_for_run_length(40)).argmax(axis=0) + 1
    assert first.mean() == pytest.approx(40, rel=0.06)


def test_without_memory_it_is_a_chi_square_chart():
    limit = RadialChain(4, decay=0).limit_for_run_length(370)
    assert limit**2 == pytest.approx(stats.chi2.isf(1 / 370, 4))


def test_the_approximation_for_wide_chains_joins_on(monkeypatch):
    exact = RadialChain(100, reference=0.5).limit_for_rate(0.001)
    monkeypatch.setattr("spcmon.thresholds.radial.MAX_LENGTH_RANGE", 10)
    assert RadialChain(100, reference=0.5).limit_for_rate(0.001) == pytest.approx(exact, abs=0.02)
    with pytest.raises(ValueError, match="so many sensors"):
        RadialChain(100, reference=0.5).run_length(exact)

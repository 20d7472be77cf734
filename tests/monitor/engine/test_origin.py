"""A stream keeps what it learnt while its source is the same, whatever a release does to the options."""

import msgspec
import pytest

from spcmon import SelfStart, fit, fit_options
from spcmon.monitor.charts.migrations import migrate_checkpoint
from spcmon.monitor.engine.learning.origin import StreamOrigin
from tests.support.plants import Plant

# Settings that learn from 100 observations, and the hash that checkpoints of format 1 hold for them.
HASHES = [
    ("pca", {}, "7efbd4af32fefafb"),
    ("pca", {"classic": True}, "6285aa5e2bb6e67a"),
    ("pca", {"raise_after": 5}, "7efbd4af32fefafb"),
    ("pca", {"raise_after": 4, "robust": False, "covariates": "a"}, "ef713378937ef8f2"),
    ("pca", {"false_alarms": "1/day", "refit_every": 100, "mode_column": "m"}, "028c41c30ad8b4ea"),
    ("mewma", {"run_length": 200}, "7e08bb96204ed77a"),
    ("mcusum", {"lags": 0}, "74c0b8dfdb951893"),
    ("individuals", {"classic": True}, "a718776895a2db92"),
    ("percentile", {}, "e0e5451eee2a39e2"),
    ("percentile", {"family": "weibull", "clear_after": 3, "screen": False}, "6bcd01a2ac8f81ff"),
]


def self_start(kind="pca", observations=100, **options):
    return SelfStart(kind, fit_options(kind, options), observations)


def migrated(stored_hash, source):
    state = {"ledger": b"", "ledger_schema": [], "accepted_under": stored_hash}
    migrate_checkpoint(state, msgspec.to_builtins(StreamOrigin.of(source)))
    return msgspec.convert(state["origin"], StreamOrigin)


@pytest.mark.parametrize(("kind", "options", "stored_hash"), HASHES)
def test_a_hash_of_format_1_names_its_own_settings_and_no_others(kind, options, stored_hash):
    same, other = self_start(kind, **options), self_start(kind, seed=1, **options)
    assert migrated(stored_hash, same).matches(same)
    assert not migrated(stored_hash, other).matches(other)


@pytest.mark.parametrize(
    ("stored_options", "matches"),
    [
        ({"lags": 1}, True),
        ({"lags": 1, "dropped_since": 3}, True),
        ({"former_name_of_lags": 1}, True),
        ({"lags": 1, "seed": 0}, True),  # 0 has become the default
        ({"lags": 3}, False),
        ({"lags": 1, "seed": 5}, False),
        ({}, False),
    ],
)
def test_settings_are_recognised_after_a_change_of_the_options(stored_options, matches):
    assert StreamOrigin("mewma", [100, []], stored_options).matches(self_start("mewma", lags=1)) == matches


def test_another_period_or_kind_is_another_source():
    origin = StreamOrigin.of(self_start())
    assert not origin.matches(self_start(observations=200))
    assert not origin.matches(self_start("mewma"))


def test_a_model_is_known_by_its_options_and_training_data():
    def fitted(seed, **options):
        plant = Plant(seed, sensors=3)
        return fit("pca", plant.batch(plant.rows(100)), {"classic": True, **options})[0]

    origin = StreamOrigin.of(fitted(1))
    assert origin.matches(fitted(1))
    assert not origin.matches(fitted(2))
    assert not origin.matches(fitted(1, alpha=0.1))

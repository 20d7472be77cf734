"""What holds for the options of every command and every kind of chart."""

import re

import pytest
import typer

from spcmon import InputError, ReadOptions, fit_options
from spcmon.monitor.charts.registry import KINDS, chart_type
from spcmon.monitor.cli.flags.from_models import flag_name
from spcmon.monitor.cli.flags.sections import SECTIONS
from spcmon.monitor.cli.main import COMMANDS, application
from spcmon.monitor.cli.topics.producing import destination
from tests.support.cli import spcmon
from tests.support.needs import ROOT

EVERY_COMMAND = [*COMMANDS, *(f"fit {kind}" for kind in KINDS)]
LIFETIME_FLAGS = set(SECTIONS["Reading lifetimes"].split())
SENSOR_FLAGS = {"--interval", "--hold", "--lateness", "--good-quality", "--check"}
CHOICES = [
    {},
    {"classic": True},
    {"robust": False},
    {"false_alarms": "2/month"},
    {"classic": True, "false_alarms": "2/month"},
    {"limit": 4},
    {"lags": 0},
    {"covariates": "load"},
    {"raise_after": 7, "clear_after": 7},
]
"""Options that change the defaults of others."""


def flags_of(name):
    command = typer.main.get_command(application(name.split()))
    for word in name.split():
        command = command.commands[word]
    return {flag for parameter in command.params for flag in parameter.opts if flag.startswith("-")}


def choices_of_every_kind():
    for kind in KINDS:
        fields = chart_type(kind).options_type.model_fields
        yield from ((kind, chosen) for chosen in CHOICES if chosen.keys() <= fields.keys())


@pytest.mark.parametrize(("kind", "chosen"), list(choices_of_every_kind()), ids=str)
def test_typing_a_default_changes_nothing(kind, chosen):
    options = fit_options(kind, chosen)
    flags = {name for name, field in type(options).model_fields.items() if field.description}
    defaults = options.model_dump(mode="json", include=flags - set(chosen))
    if (kind, chosen.get("classic")) == ("individuals", True):
        del defaults["alpha"]  # which has no default there: it takes the place of --limit 3
    for name, default in defaults.items():
        for typed in (default, str(default)) if isinstance(default, str | int | float) else (default,):
            assert fit_options(kind, {**chosen, name: typed}) == options, f"{name}={typed!r}"


@pytest.mark.parametrize("kind", KINDS)
def test_the_help_states_the_true_defaults(kind):
    defaults = fit_options(kind, {}).model_dump() | ReadOptions().model_dump()
    entries = re.split(r"\n  (?=-)", spcmon("fit", kind, "--help").out)
    by_flag = {entry.split()[0]: " ".join(entry.split()) for entry in entries}
    stated = {
        name: found[1]
        for name in defaults
        if (found := re.search(r"Default: (\S+)\.(?: |$)", by_flag.get(flag_name(name), "")))
    }
    assert "alpha" in stated
    assert stated == {name: "on" if defaults[name] is True else str(defaults[name]) for name in stated}


def test_another_count_still_chooses_the_counting_rule():
    assert fit_options("pca", {"raise_after": "4"}).alarm_rule == "runs"
    assert not fit_options("percentile", {"clear_after": "2"}).clear_on_evidence


@pytest.mark.parametrize("more", [{}, {"alarm_rule": "runs"}, {"classic": True}])
def test_alpha_is_not_dropped_for_a_budget(more):
    with pytest.raises(InputError, match="--false-alarms or --alpha, not both"):
        fit_options("pca", {"false_alarms": "2/month", "alpha": 0.01, **more})


@pytest.mark.parametrize(
    ("arguments", "unused"),
    [
        ("pca reactor --classic --mode-settle 3", "--mode-settle"),
        (
            "percentile bearings --family weibull --resamples 2000 --clear-after 3 --clear-on-evidence",
            "--clear-after",
        ),
    ],
)
def test_an_overridden_option_is_told_of(arguments, unused, tmp_path):
    kind, plant, *flags = arguments.split()
    done = spcmon("fit", kind, ROOT / f"examples/{plant}_normal.csv", "-o", tmp_path / "m.json", *flags)
    assert f"{unused} has no effect" in done.err


def test_classic_is_not_dropped_beside_a_model_that_states_every_option(tmp_path):
    log, model = ROOT / "examples/reactor_normal.csv", tmp_path / "m.json"
    spcmon("fit", "individuals", log, "-o", model, "--no-check")
    done = spcmon("replay", model, log, "--learn", 100, "--set", "classic=true", status=2)
    assert "Give individuals in place of the model" in done.err


def test_a_chart_is_offered_only_the_options_that_apply():
    of_sensors, of_lifetimes = flags_of("fit pca"), flags_of("fit percentile")
    assert of_sensors & (SENSOR_FLAGS | LIFETIME_FLAGS) == SENSOR_FLAGS
    assert of_lifetimes & (SENSOR_FLAGS | LIFETIME_FLAGS) == LIFETIME_FLAGS


@pytest.mark.parametrize("name", EVERY_COMMAND)
def test_the_help_has_every_option_and_about_a_dozen_first(name):
    shown = spcmon(*name.split(), "--help").out
    first = shown.partition("\nOptions:\n")[2].partition("\n\n")[0]
    assert 0 < len(re.findall(r"^  -", first, re.MULTILINE)) <= 15
    assert flags_of(name) <= set(re.findall(r"-[\w-]+", shown))


def test_the_sections_name_only_flags_that_exist():
    assert set(" ".join(SECTIONS.values()).split()) <= set().union(*map(flags_of, EVERY_COMMAND))


@pytest.mark.parametrize("name", COMMANDS)
@pytest.mark.parametrize("spellings", [{"--key", "--stream"}, {"--config", "-c"}])
def test_commands_spell_a_flag_alike(name, spellings):
    assert flags_of(name) & spellings in (set(), spellings)


@pytest.fixture
def settings_in_this_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    kafka = '[kafka]\nbootstrap_servers = "localhost:19092"\n'
    chart = '[[chart]]\nname = "pumps"\ntopic = "plant"\nmodel = "pumps.json"\n'
    (tmp_path / "spcmon.toml").write_text(kafka + chart)


@pytest.mark.parametrize(
    "words", ["accept", "relearn", "send m.json a.csv", "peek", "dump -o a", "export -o a"]
)
def test_every_command_finds_the_settings(words, settings_in_this_folder):
    done = spcmon(*words.split(), "--chart", "fans", status=2)
    assert "spcmon.toml: no chart is named 'fans'; there are pumps" in done.err


def test_the_settings_are_not_looked_for_when_flags_name_broker_and_topic(settings_in_this_folder):
    assert destination("plant", None, None, None).kafka.bootstrap_servers == "localhost:19092"
    assert destination("plant", "localhost:29092", None, None).config is None

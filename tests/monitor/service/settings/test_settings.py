"""The settings file, `spcmon check`, and the page that documents them."""

import re

import pytest

from spcmon.monitor.core.errors import InputError
from spcmon.monitor.service.settings.file import load_settings
from spcmon.monitor.service.settings.models import load_chart
from tests.support.cli import spcmon
from tests.support.needs import ROOT

CHART = '[[chart]]\nname = "reactor"\ntopic = "plant.reactor"\nmodel = "plant.json"\n'
SASL = '[kafka]\nsecurity_protocol = "SASL_PLAINTEXT"\nsasl_mechanism = "PLAIN"\nsasl_username = "monitor"\n'
SECRET = "correct-horse"
DOCS = ROOT / "docs" / "reference" / "settings.md"


@pytest.fixture
def config(tmp_path, model_file):
    def write(text):
        (tmp_path / "spcmon.toml").write_text(text)
        return tmp_path / "spcmon.toml"

    return write


def test_a_full_file_is_read_with_paths_beside_it(config, tmp_path):
    kafka = """[kafka]
        bootstrap_servers = "kafka-1.example:9092"
        group_id = "spcmon"
        start = "earliest"
        events_topic = "spcmon.events"
        rejected_topic = "spcmon.rejected"
        [http]
        listen = "127.0.0.1:9750"
    """
    path = config(kafka + CHART)
    settings = load_settings(path)
    assert settings.chart[0].model == tmp_path / "plant.json"
    assert settings.kafka.client_options()["bootstrap_servers"] == ["kafka-1.example:9092"]
    assert "reactor on plant.reactor: pca, 6 sensors" in spcmon("check", "--config", path).out


def test_http_is_on_loopback_by_default(config):
    assert load_settings(config(CHART)).http.listen == "127.0.0.1:9750"


def test_the_environment_overrides_one_key_and_leaves_the_rest(config, monkeypatch):
    monkeypatch.setenv("SPCMON_KAFKA__BOOTSTRAP_SERVERS", "a.example:1, b.example:2")
    monkeypatch.setenv("SPCMON_KAFKA__SASL_PASSWORD", "007")
    monkeypatch.setenv("SPCMON_LIMITS__MAX_STREAMS", "7")
    monkeypatch.setenv("SPCMON_SERVICE_HOST", "set by Kubernetes for a service named spcmon")
    settings = load_settings(config(SASL + 'bootstrap_servers = ["c.example:3"]\ngroup_id = "g"\n' + CHART))
    options = settings.kafka.client_options()
    assert (options["bootstrap_servers"], options["sasl_plain_password"]) == (
        ["a.example:1", "b.example:2"],
        "007",
    )
    assert (settings.kafka.group_id, settings.limits.max_streams) == ("g", 7)


def test_an_unknown_variable_is_named(config, monkeypatch):
    monkeypatch.setenv("SPCMON_KAFKA__BOOTSTRAP", SECRET)
    error = spcmon("check", "--config", config(CHART), status=2).err
    assert "SPCMON_KAFKA__BOOTSTRAP" in error and SECRET not in error


@pytest.mark.parametrize(
    "line",
    [
        'sasl_password_file = "keys/sasl_password"',
        'sasl_password_file = "$CREDENTIALS_DIRECTORY/sasl_password"',
        "",
    ],
)
def test_a_password_comes_from_a_file_or_a_systemd_credential(config, tmp_path, monkeypatch, line):
    (tmp_path / "keys").mkdir()
    (tmp_path / "keys" / "sasl_password").write_text(SECRET + "\n")
    if "keys/" not in line:
        monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path / "keys"))
    kafka = load_settings(config(f"{SASL}{line}\n{CHART}")).kafka
    assert kafka.client_options()["sasl_plain_password"] == SECRET
    (tmp_path / "keys" / "sasl_password").write_text("renewed")
    assert kafka.client_options()["sasl_plain_password"] == "renewed"


def test_no_secret_is_shown(config):
    path = config(f'{SASL}sasl_password = "{SECRET}"\n{CHART}')
    done = spcmon("check", "--config", path)
    assert "PLAIN as monitor" in done.out and "in the clear" in done.err
    assert SECRET not in done.out + done.err + repr(load_settings(path))


LEARNER = '[[chart]]\nname = "n"\ntopic = "t"\nlearn = 500\n[chart.fit]\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "there is no [[chart]]"),
        (f'[kafka]\nsasl_password = "{SECRET}', "not TOML"),
        (f'[kafka]\nsasl_pasword = "{SECRET}"\n{CHART}', "kafka.sasl_pasword: unknown key"),
        (f'[kafka]\nsasl_password = ["{SECRET}"]\n{CHART}', "kafka.sasl_password: Input should be"),
        (f'[kafka]\nsasl_password = "{SECRET}"\n{CHART}', "has no effect with security_protocol PLAINTEXT"),
        (f'[kafka]\nbootstrap_servers = "me:{SECRET}@a.example:1"\n{CHART}', "expected host:port"),
        (f'[kafka]\nbootstrap_servers = "a.example:99999"\n{CHART}', "expected host:port"),
        (f'[kafka]\nstate_topic = "spcmon.events"\n{CHART}', "three different topics"),
        (f'[kafka]\nevents_topic = "plant.reactor"\n{CHART}', "which spcmon itself writes"),
        (f'[kafka]\nsecurity_protocol = "SASL_SSL"\n{CHART}', "needs sasl_mechanism and sasl_username"),
        (f'[kafka]\nsecurity_protocol = "SSL"\nssl_cafile = "plant.json"\n{CHART}', "ssl_cafile: cannot use"),
        (f'[kafka]\nsecurity_protocol = "SSL"\nssl_certfile = "no.pem"\n{CHART}', "ssl_certfile: cannot use"),
        (SASL + CHART, "needs sasl_password"),
        (f'{SASL}sasl_password_file = "absent"\n{CHART}', "sasl_password_file: cannot read"),
        (f'[http]\nlisten = "9750x"\n{CHART}', "http.listen"),
        (f"[limits]\nmax_streams = 0\n{CHART}", "limits.max_streams"),
        (f"[kafak]\n{CHART}", "kafak: unknown key"),
        (f'_env_file = "x"\n{CHART}', "_env_file: unknown key"),
        (CHART + CHART, "2 charts are named 'reactor'"),
        (CHART + CHART.replace("topic", "topics"), "[[chart]] number 2, topics: unknown key"),
        (CHART.replace("plant.reactor", "a b"), "a topic's name is"),
        (CHART.replace("plant.json", "absent.json"), "absent.json: cannot read the model file"),
        (CHART.replace("plant.json", "spcmon.toml"), "not a model file"),
        (CHART.replace("plant.json", "a\\u0000b"), "model"),
        (CHART.replace("model", "models"), "cannot list the folder"),
        (CHART.replace('model = "plant.json"', ""), "needs model, models, or learn"),
        (CHART + "learn = 100\n", "learn and a [chart.fit] table go together"),
        (LEARNER + 'kind = "pcb"', "unknown kind of chart 'pcb'"),
        (LEARNER + 'kind = "pca"\nalpha = 2', "chart 'n': [chart.fit]: alpha"),
        (LEARNER + 'kind = "pca"\nlag = 2', "lag: unknown key"),
    ],
)
def test_a_mistake_is_named_in_one_line(config, text, message):
    done = spcmon("check", "--config", config(text), status=2)
    assert message in done.err and "spcmon.toml" in done.err
    assert done.err.count("\n") == 1 and SECRET not in done.err and not done.out


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.toml: cannot read the settings"):
        load_settings(tmp_path / "absent.toml")


def test_a_self_starting_chart_takes_fit_options_in_either_spelling(config):
    path = config(LEARNER + 'kind = "pca"\ncolumns = ["a", "b"]\nrefit-every = 100\nraise_after = 4')
    assert "pca, 2 sensors, a new stream learns from 500" in spcmon("check", "--config", path).out


def test_the_examples_in_the_docs_are_valid(config, tmp_path):
    (tmp_path / "pumps").mkdir()
    guides = [ROOT / "docs" / name for name in ("how-to/managed-kafka.md", "long-run.md")]
    pages = "".join(page.read_text() for page in [DOCS, *guides])
    examples = re.findall(r"```toml\n(.*?)```", pages, re.DOTALL)
    assert len(examples) >= 3
    for example in examples:
        settings = load_settings(config(example if "[[chart]]" in example else example + CHART))
        for chart in settings.chart:
            if chart.learn:
                assert load_chart(chart, settings.limits).models.kind == chart.fit.kind

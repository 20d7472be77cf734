"""The Schema Registry's login, TLS and failures, and the settings of a chart's reading."""

import ssl
import subprocess
from dataclasses import replace

import pytest

import spcmon
from spcmon.monitor.ingest.align import Alignment
from spcmon.monitor.ingest.messages.reasons import Refusal
from spcmon.monitor.ingest.messages.schemas import RegistryDown
from spcmon.monitor.ingest.messages.schemas.client import SchemaId
from spcmon.monitor.service.settings.file import ChartSettings, LimitSettings
from spcmon.monitor.service.settings.models import load_chart
from spcmon.monitor.service.settings.schema_registry import SchemaRegistrySettings
from tests.support import gateways
from tests.support.needs import program
from tests.support.schema_registry import Registry
from tests.support.serializers import serialized


def test_tls_with_a_token_and_a_client_certificate(tmp_path):
    pem, key = tmp_path / "own.pem", tmp_path / "own.key"
    subject = ["-subj", "/CN=registry", "-addext", "subjectAltName=IP:127.0.0.1"]
    command = [program("openssl"), "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "2", *subject]
    subprocess.run([*command, "-out", pem, "-keyout", key], check=True, capture_output=True)
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=pem)
    tls.verify_mode = ssl.CERT_REQUIRED
    tls.load_cert_chain(pem, key)
    with Registry(tls) as registry:
        registry.login = "Bearer t0ken"
        registry.register("plant-value", {"schema": '"long"'})
        right = {
            "url": registry.url,
            "ssl_cafile": pem,
            "ssl_certfile": pem,
            "ssl_keyfile": key,
            "token": "t0ken",
        }
        schemas = SchemaRegistrySettings(**right).schemas()
        schemas.fetch([SchemaId(1)])
        schemas.fetch([SchemaId(1)])
        assert schemas.to_json(b"\0\0\0\0\1\x0e") == b"7" and len(registry.asked) == 1
        for wrong, cause in [
            ({"token": "other"}, "refused the login"),
            ({"ssl_cafile": None}, "CERTIFICATE_VERIFY_FAILED"),
            ({"ssl_certfile": None, "ssl_keyfile": None}, "cannot be reached"),
            ({"url": f"{registry.url}/wrong"}, "answered 404"),
        ]:
            with pytest.raises(RegistryDown, match=cause):
                SchemaRegistrySettings(**right | wrong).schemas().fetch([SchemaId(1)])


def test_a_plain_protobuf_field_that_is_not_sent_is_zero_and_a_broken_schema_is_named():
    rows = gateways.wide(["a"], 2)
    rows.values[0, 0] = 0
    with Registry() as registry:
        sent = serialized("protobuf", registry.url, "plant", rows)
        broken = registry.register("other", {"schema": "{"})["id"]
        schemas = SchemaRegistrySettings(url=registry.url).schemas()
        schemas.fetch(map(SchemaId, range(1, broken + 1)))
    assert b'"s0":0.0' in schemas.to_json(sent[0].value)
    with pytest.raises(Refusal, match=f"schema {broken} cannot be used"):
        schemas.to_json(b"\0\0\0\0" + bytes([broken]))


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"url": "registry:8081"}, "expected an address"),
        ({"url": "https://spc:s3cret@registry"}, "give the login as"),
        ({"url": "https://registry", "password": "s3cret"}, "go together"),
        ({"url": "http://registry", "ssl_cafile": "ca.pem"}, "need a url with https"),
    ],
)
def test_wrong_settings_are_named_and_show_no_secret(given, cause):
    with pytest.raises(ValueError, match=cause) as raised:
        SchemaRegistrySettings(**given)
    assert "s3cret" not in str(raised.value)


def reading_of(folder, trained, **chart):
    path = folder / "model.json"
    replace(gateways.model(), layout={"options": trained}).save(path)
    return load_chart(ChartSettings(name="a", topic="a", model=path, **chart), LimitSettings()).reading


def test_a_chart_reads_as_its_model_was_trained_unless_told_otherwise(tmp_path):
    trained = {"layout": "umh", "interval": 10, "hold": 60}
    assert reading_of(tmp_path, trained).layout.spec == "umh"
    reading = reading_of(
        tmp_path, trained, layout={"preset": "kepware", "stream": "$.site"}, hold=0, lateness=5
    )
    assert (reading.layout.stream, reading.alignment) == ("$.site", Alignment(10, 0, 5))


def test_whole_rows_are_aligned_only_if_the_settings_ask(tmp_path):
    """So a model that was fitted on a long table scores the rows of `spcmon send` as it always has."""
    trained = {"tag_column": "tag", "interval": 10}
    assert reading_of(tmp_path, trained).layout is None
    assert reading_of(tmp_path, trained, hold=60).layout.spec == "rows"


def test_lifetimes_are_not_aligned():
    chart = ChartSettings(
        name="a", topic="a", learn=20, fit={"kind": "percentile", "family": "weibull"}, layout="umh"
    )
    with pytest.raises(spcmon.InputError, match="not for lifetimes"):
        load_chart(chart, LimitSettings())

"""What can be checked without systemd running, Docker, a cluster or Grafana."""

import re
import shlex
import shutil
import tomllib
from types import SimpleNamespace

import pytest
import yaml

from deploy.source.files import generated
from spcmon._version import __version__
from spcmon.monitor.demo.producer import TOPICS
from spcmon.monitor.service.metrics.scrape import FAMILIES
from tests.deploy.files import BIN, DEPLOY, checker, dashboard, grafana_rules, load, prometheus_rules
from tests.support.cli import spcmon
from tests.support.needs import ROOT

UNIT = DEPLOY / "systemd/spcmon.service"
DOCKERFILE = DEPLOY / "Dockerfile"
LOGIN = {"security_protocol", "sasl_mechanism", "sasl_username"}


def check_settings(text, folder, monkeypatch, environment):
    """`spcmon check` on the settings as they are, and again with their commented lines switched on."""
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    config = folder / "spcmon.toml"
    config.write_text(text)
    printed = spcmon("check", "--config", config).out
    config.write_text(re.sub(r"^#(?=\w+ = )", "", text, flags=re.M))
    if tomllib.loads(config.read_text())["kafka"].keys() >= LOGIN:
        assert "needs sasl_password" in spcmon("check", "--config", config, status=2).err
        (folder / "sasl_password").write_text("made up\n")
        monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(folder))
        assert "SASL_SSL" in spcmon("check", "--config", config).out
    return printed


class TestRulesAndDashboard:
    @pytest.mark.filterwarnings("ignore:Prefer using dashboardv2")
    def test_the_generated_files_are_current(self):
        for name, text in generated().items():
            assert (DEPLOY / name).read_text() == text, f"{name} is stale: run python -m deploy.source"

    def test_promtool_and_amtool_accept_the_configurations(self, tmp_path):
        assert f"{len(prometheus_rules())} rules found" in checker(
            "promtool", "check", "rules", DEPLOY / "prometheus/alerts.yml"
        )
        checker("promtool", "check", "config", DEPLOY / "prometheus/prometheus.yml")
        checker("amtool", "check-config", DEPLOY / "prometheus/alertmanager.yml")
        text = (DEPLOY / "compose/prometheus.yml").read_text()
        (tmp_path / "stack.yml").write_text(text.replace("/etc/prometheus", str(DEPLOY / "prometheus")))
        checker("promtool", "check", "config", tmp_path / "stack.yml")

    @pytest.mark.parametrize(
        ("alert", "receiver"),
        [
            ("SpcmonProcessAlarm", "on-call"),
            ("SpcmonProcessEscalated", "on-call"),
            ("SpcmonStreamSilent", "on-call"),
            ("SpcmonBaselineDrift", "tickets"),
            ("SpcmonAlarmStale", "tickets"),
        ],
    )
    def test_what_pages_and_what_is_a_ticket(self, alert, receiver):
        assert alert in {rule["alert"] for rule in prometheus_rules()}
        config = f"--config.file={DEPLOY / 'prometheus/alertmanager.yml'}"
        assert (
            checker("amtool", "config", "routes", "test", config, f"alertname={alert}").split()[0] == receiver
        )

    def test_the_three_forms_hold_the_same_alerts(self):
        operator = load("kubernetes/components/prometheus-operator/prometheusrule.yaml")
        assert operator["spec"] == load("prometheus/alerts.yml")
        assert [
            (r["title"], r["data"][0]["model"]["expr"], r["for"], r["labels"]) for r in grafana_rules()[:-1]
        ] == [(r["alert"], r["expr"], r["for"], r["labels"]) for r in prometheus_rules()]

    def test_grafana_rules_refer_to_what_is_provisioned(self):
        (source,) = load("grafana/provisioning/datasources/prometheus.yml")["datasources"]
        for rule in grafana_rules():
            queries = {query["refId"]: query["datasourceUid"] for query in rule["data"]}
            assert queries.pop(rule["condition"]) == "__expr__"
            assert set(queries.values()) == {source["uid"]}
            assert set(re.findall(r"\.Values\.(\w+)", str(rule["annotations"]))) == set(queries) - {"A"}
            assert "$" not in str(rule["annotations"])
            assert len(rule["uid"]) <= 40

    def test_only_one_grafana_rule_fires_when_prometheus_is_down(self):
        *others, outage = grafana_rules()
        assert {rule["execErrState"] for rule in others} == {"KeepLast"}
        assert (outage["execErrState"], outage["noDataState"]) == ("Alerting", "OK")

    def test_grafana_routes_and_groups_as_alertmanager_does(self, tmp_path):
        """Grafana's router is Alertmanager's, so amtool reads its policy once the matchers are rewritten."""
        provisioned = load("grafana/provisioning/alerting/notifications.yml")
        (policy,) = provisioned["policies"]
        del policy["orgId"]
        for route in policy["routes"]:
            route["matchers"] = ['{} {} "{}"'.format(*matcher) for matcher in route.pop("object_matchers")]
        receivers = [{"name": point["name"]} for point in provisioned["contactPoints"]]
        (tmp_path / "grafana.yml").write_text(yaml.safe_dump({"route": policy, "receivers": receivers}))
        checker("amtool", "check-config", tmp_path / "grafana.yml")
        expected = load("prometheus/alertmanager.yml")["route"]
        expected["routes"][0]["repeat_interval"] = "1y"
        assert policy == expected

    def test_each_alert_links_to_its_own_runbook_entry(self):
        entries = re.findall(r"^### (\w+)$", (ROOT / "docs/runbook.md").read_text(), re.M)
        links = [rule["annotations"]["runbook_url"] for rule in grafana_rules()]
        assert links == [f"docs/runbook.md#{entry.lower()}" for entry in entries]

    def test_only_real_metrics_are_named(self):
        real = {family.name for family in FAMILIES} | {"spcmon_batch_duration_seconds_bucket"}
        pages = [page.read_text() for page in (ROOT / "docs").rglob("*.md")]
        for text in [*pages, str(dashboard()), str(prometheus_rules())]:
            assert set(re.findall(r"\bspcmon_[a-z_]+", text)) <= real

    def test_no_panels_overlap(self):
        panels = dashboard()["panels"]
        places = [SimpleNamespace(**panel["gridPos"]) for panel in panels]
        cells = [(x, y) for p in places for x in range(p.x, p.x + p.w) for y in range(p.y, p.y + p.h)]
        assert len(set(cells)) == len(cells)
        assert max(x for x, _ in cells) == 23
        assert len({panel["id"] for panel in panels}) == len(panels)


class TestSystemd:
    @pytest.mark.parametrize("misspelt", [False, True])
    def test_verify(self, tmp_path, misspelt):
        text = UNIT.read_text().replace("/opt/spcmon/bin", str(BIN))
        text = re.sub(r"^#(?=\w+=)", "", text, flags=re.M)
        (tmp_path / UNIT.name).write_text(text.replace("WatchdogSec", "WatchdogSek") if misspelt else text)
        checker(
            "systemd-analyze", "verify", "--recursive-errors=no", tmp_path / UNIT.name, passes=not misspelt
        )

    def test_exposure_is_3_or_better(self):
        printed = checker("systemd-analyze", "security", "--offline=true", "--threshold=30", UNIT)
        assert float(re.search(r"exposure level for \S+ (\d+\.\d)", printed)[1]) <= 3.0

    def test_its_settings_pass_check(self, models, tmp_path, monkeypatch):
        shutil.copy(models / "reactor.json", tmp_path)
        printed = check_settings((DEPLOY / "systemd/spcmon.toml").read_text(), tmp_path, monkeypatch, {})
        assert "127.0.0.1:9750" in printed

    def test_roots_check_warns_of_a_model_that_the_daemon_could_not_read(self, models, tmp_path, monkeypatch):
        monkeypatch.setattr("os.geteuid", lambda: 0)
        config = shutil.copy(DEPLOY / "systemd/spcmon.toml", tmp_path)
        shutil.copy(models / "reactor.json", tmp_path)
        for mode, warned in [(0o644, False), (0o600, True)]:
            (tmp_path / "reactor.json").chmod(mode)
            assert ("reactor.json is not readable" in spcmon("check", "--config", config).err) == warned


class TestDocker:
    def test_hadolint(self):
        assert checker("hadolint", DOCKERFILE) == ""

    def test_the_image_is_pinned_and_not_root(self):
        text = DOCKERFILE.read_text()
        assert all(
            re.match(r"python:3\.\d+\.\d+-", image) for image in re.findall(r"^FROM (\S+)", text, re.M)
        )
        assert "--constraint constraints.txt" in text
        assert re.findall(r"^USER (.+)", text, re.M) == ["10001:10001"]

    def test_it_copies_all_that_the_package_is_built_from(self):
        allowed = re.findall(r"^!(.+)", (DEPLOY / "Dockerfile.dockerignore").read_text(), re.M)
        lines = re.findall(r"^COPY (?!--from)(.+)", DOCKERFILE.read_text(), re.M)
        assert sorted(name for line in lines for name in shlex.split(line)[:-1]) == sorted(allowed)
        project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
        assert {project["readme"], *project.get("license-files", ())} <= set(allowed)
        assert all((ROOT / name).exists() for name in allowed)

    def test_compose_follows_its_schema(self):
        checker(
            "check-jsonschema", "--builtin-schema", "vendor.compose-spec", DEPLOY / "compose/compose.yaml"
        )

    def test_compose_binds_to_loopback_pins_its_images_and_mounts_real_files(self):
        services = load("compose/compose.yaml")["services"].values()
        ports = [port for service in services for port in service.get("ports", ())]
        assert len(ports) == 4
        assert all(port.startswith("127.0.0.1:") for port in ports)
        assert all(re.search(r":v?\d+\.\d+\.\d+$", s["image"]) for s in services if "build" not in s)
        mounts = [mount.split(":")[0] for service in services for mount in service.get("volumes", ())]
        assert all(mount == "models" or (DEPLOY / "compose" / mount).exists() for mount in mounts)

    def test_the_stacks_settings_pass_check_and_read_the_plant(self, models, tmp_path, monkeypatch):
        text = (DEPLOY / "compose/spcmon.toml").read_text().replace("/data", str(models))
        environment = dict(re.findall(r"(SPCMON_\w+)=(\S+)", DOCKERFILE.read_text()))
        assert " :9750" in check_settings(text, tmp_path, monkeypatch, environment)
        assert {chart["name"]: chart["topic"] for chart in tomllib.loads(text)["chart"]} == TOPICS


@pytest.fixture(scope="module")
def rendered(models, tmp_path_factory):
    """The example overlay with a model in it and everything optional switched on."""
    overlay = shutil.copytree(DEPLOY / "kubernetes", tmp_path_factory.mktemp("k8s") / "all") / "example"
    shutil.copy(models / "reactor.json", overlay)
    (overlay / "sasl_password").write_text("made up")
    path = overlay / "kustomization.yaml"
    path.write_text(re.sub(r"^#(?! [A-Z])", "", path.read_text(), flags=re.M))
    (overlay / "all.yaml").write_text(checker("kubectl", "kustomize", overlay))
    return overlay / "all.yaml"


@pytest.fixture(scope="module")
def objects(rendered):
    found = {}
    for item in yaml.safe_load_all(rendered.read_text()):
        found.setdefault(item["kind"], {})[item["metadata"]["name"]] = item
    return found


class TestKubernetes:
    def test_the_manifests_follow_the_schemas(self, rendered):
        printed = checker("kubernetes-validate", "--strict", rendered)
        unchecked = {line for line in printed.splitlines() if not line.startswith("INFO")}
        assert len(unchecked) == 3, printed  # the custom resources, for which it has no schema
        assert all(re.search("ServiceMonitor|PrometheusRule|ScaledObject", line, re.I) for line in unchecked)

    def test_the_pod_meets_the_restricted_profile(self, objects):
        pod = objects["Deployment"]["spcmon"]["spec"]["template"]["spec"]
        (container,) = pod["containers"]
        assert pod["securityContext"]["runAsNonRoot"] is True
        assert pod["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"}
        assert container["securityContext"] == {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        }
        writable = [volume for volume in pod["volumes"] if volume.keys() - {"name", "configMap", "secret"}]
        assert [(volume["name"], *volume.keys() - {"name"}) for volume in writable] == [("cache", "emptyDir")]
        assert not [key for key in pod if key.startswith("host")]
        assert container["image"].endswith(f":{__version__}")

    def test_the_objects_find_each_other(self, objects):
        template = objects["Deployment"]["spcmon"]["spec"]["template"]
        service, monitor = objects["Service"]["spcmon"], objects["ServiceMonitor"]["spcmon"]["spec"]
        budget = objects["PodDisruptionBudget"]["spcmon"]["spec"]
        assert (
            service["spec"]["selector"] == budget["selector"]["matchLabels"] == template["metadata"]["labels"]
        )
        assert monitor["selector"]["matchLabels"] == service["metadata"]["labels"]
        assert monitor["endpoints"][0]["port"] == service["spec"]["ports"][0]["name"]
        assert template["spec"]["volumes"][-1]["secret"]["secretName"] in objects["Secret"]

    def test_the_mounted_settings_pass_check(self, objects, tmp_path, monkeypatch):
        pod = objects["Deployment"]["spcmon"]["spec"]["template"]["spec"]
        (container,) = pod["containers"]
        places = {mount["name"]: tmp_path / mount["mountPath"][1:] for mount in container["volumeMounts"]}
        for volume in (volume for volume in pod["volumes"] if "configMap" in volume):
            places[volume["name"]].mkdir(parents=True)
            for name, text in objects["ConfigMap"][volume["configMap"]["name"]]["data"].items():
                (places[volume["name"]] / name).write_text(text)
        config = tmp_path / container["args"][-1][1:]
        text = config.read_text().replace('"/', f'"{tmp_path}/')
        environment = {e["name"]: re.sub("^/", f"{tmp_path}/", e["value"]) for e in container["env"]}
        printed = check_settings(text, config.parent, monkeypatch, environment)
        assert f" :{container['ports'][0]['containerPort']}" in printed
        (trigger,) = objects["ScaledObject"]["spcmon"]["spec"]["triggers"]
        (namespace,) = objects["Namespace"]
        assert f'spcmon_consumer_lag_messages{{namespace="{namespace}"}}' in trigger["metadata"]["query"]
        rules = {
            "groups": [{"name": "keda", "rules": [{"record": "lag", "expr": trigger["metadata"]["query"]}]}]
        }
        (tmp_path / "keda.yml").write_text(yaml.safe_dump(rules))
        checker("promtool", "check", "rules", tmp_path / "keda.yml")

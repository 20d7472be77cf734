"""The alerts as Prometheus rules, as a PrometheusRule, and as Grafana's provisioning file."""

import json
import textwrap
from typing import Any

import yaml

from deploy.source.alerts import GROUPS, STREAM, Alert, Detail

NOTICE = "# Generated from deploy/source/alerts.py by `python -m deploy.source`. Edit that, not this.\n"
GRAFANA_INTERVAL = "30s"  # must be a multiple of its scheduler's 10 seconds
# Grafana alone can tell of this. The query gives nothing, so only its failure fires the rule.
UNREACHABLE = Alert(
    "SpcmonPrometheusUnreachable",
    "critical",
    why="Every other rule keeps its last state meanwhile, so that an outage is one page.",
    expr="vector(0) > 0",
    pending="3m",
    summary="Grafana cannot query Prometheus",
    description="No new alarm of spcmon can page until it is back.",
)


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


_Dumper.add_representer(
    str, lambda to, text: to.represent_scalar("tag:yaml.org,2002:str", text, "|" if "\n" in text else None)
)


def _yaml(value: Any) -> str:
    return yaml.dump(value, Dumper=_Dumper, sort_keys=False, width=1000)


def _expr(alert: Alert) -> str:
    return textwrap.dedent(alert.expr).strip()


def _annotations(alert: Alert, runbook: str, summary: str, description: str) -> dict[str, str]:
    return {
        "summary": alert.summary + summary,
        "description": alert.description + description,
        "runbook_url": f"{runbook}#{alert.name.lower()}",
    }


def _prometheus_detail(detail: Detail) -> str:
    """Prometheus runs the query from within the template. `%q` quotes any name safely."""
    labels = detail.by.split(", ")
    matchers = {label: f"{label}=%[{place}]q" for place, label in enumerate(labels, 1)}
    query = detail.query.replace("{}", "{" + ",".join(matchers.values()) + "}")
    query = query.replace(
        "{stream}", "{" + ",".join(matchers.get(name, "") for name in STREAM.split(", ")) + "}"
    )
    arguments = " ".join(f".Labels.{label}" for label in labels)
    return f"{{{{ range printf {json.dumps(query)} {arguments} | query }}}}{detail.text}{{{{ end }}}}"


def _prometheus_rule(alert: Alert, runbook: str) -> str:
    summary = "".join(map(_prometheus_detail, alert.summary_details))
    description = "".join(map(_prometheus_detail, alert.description_details))
    rule = {
        "alert": alert.name,
        "expr": _expr(alert),
        "for": alert.pending,
        "labels": {"severity": alert.severity},
        "annotations": _annotations(alert, runbook, summary, description),
    }
    comment = textwrap.fill(" ".join(alert.why.split()), 104, initial_indent="# ", subsequent_indent="# ")
    return f"{comment}\n{_yaml([rule])}"


def _groups(runbook: str) -> str:
    text = "groups:\n"
    for name, alerts in GROUPS.items():
        rules = "\n".join(_prometheus_rule(alert, runbook) for alert in alerts)
        text += f"- name: {name}\n  rules:\n{textwrap.indent(rules, '  ')}"
    return text


def prometheus(runbook: str) -> str:
    return NOTICE + _groups(runbook)


def prometheus_rule(runbook: str) -> str:
    head = {
        "apiVersion": "monitoring.coreos.com/v1",
        "kind": "PrometheusRule",
        "metadata": {"name": "spcmon"},
    }
    return f"{NOTICE}{_yaml(head)}spec:\n{textwrap.indent(_groups(runbook), '  ')}"


def _grafana_query(name: str, expr: str) -> dict[str, Any]:
    return {
        "refId": name,
        "datasourceUid": "prometheus",
        "relativeTimeRange": {"from": 600, "to": 0},
        "model": {"refId": name, "expr": expr, "instant": True, "range": False},
    }


def _grafana_detail(name: str, detail: Detail, alert: Alert) -> tuple[dict[str, Any], str]:
    """Grafana's templates cannot query, but can read a further query whose labels include the alert's.

    An empty query would turn the whole rule to "no data", so streams without the detail are filled in and
    marked. The templates avoid `$`, which provisioning may take for an environment variable.
    """
    unselected = detail.query.replace("{}", "").replace("{stream}", "")
    filler = f'label_replace({_expr(alert)}, "missing", "1", "", "")'
    query = _grafana_query(name, f"{unselected}\nor on ({detail.by})\n{filler}")
    text = f'{{{{ if not (index .Labels "missing") }}}}{detail.text}{{{{ end }}}}'
    return query, f"{{{{ with .Values.{name} }}}}{text}{{{{ end }}}}"


def _grafana_rule(alert: Alert, runbook: str) -> dict[str, Any]:
    every = [*alert.summary_details, *alert.description_details]
    details = [_grafana_detail("BCDEFGH"[i], each, alert) for i, each in enumerate(every)]
    texts, in_summary = [text for _, text in details], len(alert.summary_details)
    summary, description = "".join(texts[:in_summary]), "".join(texts[in_summary:])
    # As in Prometheus, every series of the query fires, whatever its value.
    any_series = {
        "refId": "Firing",
        "type": "math",
        "expression": "!is_null($A)",
    }
    condition = {"refId": "Firing", "datasourceUid": "__expr__", "model": any_series}
    return {
        "uid": alert.name.lower(),
        "title": alert.name,
        "condition": "Firing",
        "data": [_grafana_query("A", _expr(alert)), *(query for query, _ in details), condition],
        "noDataState": "OK",
        "execErrState": "Alerting" if alert is UNREACHABLE else "KeepLast",
        # A Prometheus that is back answers before its first scrape, with no data.
        "keepFiringFor": "1m",
        "for": alert.pending,
        "labels": {"severity": alert.severity},
        "annotations": _annotations(alert, runbook, summary, description),
    }


def grafana(runbook: str) -> str:
    groups = [
        {
            "orgId": 1,
            "name": name,
            "folder": "spcmon",
            "interval": GRAFANA_INTERVAL,
            "rules": [_grafana_rule(alert, runbook) for alert in alerts],
        }
        for name, alerts in {**GROUPS, "spcmon-prometheus": (UNREACHABLE,)}.items()
    ]
    return NOTICE + _yaml({"apiVersion": 1, "groups": groups})

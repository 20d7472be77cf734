"""Which files of deploy/ are generated."""

from pathlib import Path

from deploy.source import dashboard, notifications, rules

DEPLOY = Path(__file__).resolve().parents[1]
RUNBOOK = "docs/runbook.md"


def generated(runbook: str = RUNBOOK) -> dict[str, str]:
    """The content of each, by its path under deploy/."""
    return {
        "prometheus/alerts.yml": rules.prometheus(runbook),
        "kubernetes/components/prometheus-operator/prometheusrule.yaml": rules.prometheus_rule(runbook),
        "grafana/provisioning/alerting/spcmon.yml": rules.grafana(runbook),
        "grafana/provisioning/alerting/notifications.yml": notifications.grafana(),
        "grafana/dashboards/spcmon.json": dashboard.as_json(),
    }

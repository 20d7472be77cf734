"""Grafana's contact points and notification policy, from Alertmanager's receivers and routes."""

from pathlib import Path
from typing import Any

import yaml

ALERTMANAGER = Path(__file__).resolve().parents[1] / "prometheus/alertmanager.yml"
NOTICE = """\
# Generated from deploy/prometheus/alertmanager.yml by `python -m deploy.source`.
# In your copy, replace the webhooks with your pager and your ticket queue.
# This policy replaces the whole of the organisation's. If you have one, add these routes to it instead.
"""
NEVER = "1y"


def _route(route: dict[str, Any]) -> dict[str, Any]:
    matchers = [matcher.split(" ", 2) for matcher in route["matchers"]]
    translated = {"object_matchers": [[label, test, value.strip('"')] for label, test, value in matchers]}
    translated |= {key: value for key, value in route.items() if key != "matchers"}
    # Grafana's file has no inhibition to end the repeats of an alarm that has gone stale.
    return translated | {"repeat_interval": NEVER} if "stream" in route.get("group_by", ()) else translated


def _contact_point(receiver: dict[str, Any]) -> dict[str, Any]:
    (webhook,) = receiver["webhook_configs"]
    integration = {"uid": f"spcmon-{receiver['name']}", "type": "webhook", "settings": webhook}
    return {"orgId": 1, "name": receiver["name"], "receivers": [integration]}


def grafana() -> str:
    config = yaml.safe_load(ALERTMANAGER.read_text())
    policy = {"orgId": 1, **config["route"], "routes": list(map(_route, config["route"]["routes"]))}
    contact_points = list(map(_contact_point, config["receivers"]))
    provisioned = {"apiVersion": 1, "contactPoints": contact_points, "policies": [policy]}
    return NOTICE + yaml.safe_dump(provisioned, sort_keys=False, default_flow_style=None, width=110)

# Generated from deploy/prometheus/alertmanager.yml by `python -m deploy.source`.
# In your copy, replace the webhooks with your pager and your ticket queue.
# This policy replaces the whole of the organisation's. If you have one, add these routes to it instead.
apiVersion: 1
contactPoints:
- orgId: 1
  name: on-call
  receivers:
  - uid: spcmon-on-call
    type: webhook
    settings: {url: 'http://127.0.0.1:5001/'}
- orgId: 1
  name: tickets
  receivers:
  - uid: spcmon-tickets
    type: webhook
    settings: {url: 'http://127.0.0.1:5001/tickets'}
policies:
- orgId: 1
  receiver: on-call
  group_by: [alertname, chart]
  group_wait: 10s
  group_interval: 1m
  repeat_interval: 4h
  routes:
  - object_matchers:
    - [alertname, =~, SpcmonProcessAlarm|SpcmonProcessEscalated]
    group_by: [alertname, namespace, job, chart, stream, escalation]
    repeat_interval: 1y
  - object_matchers:
    - [alertname, =~, SpcmonAlarmStale|SpcmonBaselineDrift]
    receiver: tickets
    repeat_interval: 1d

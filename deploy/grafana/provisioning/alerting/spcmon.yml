# Generated from deploy/source/alerts.py by `python -m deploy.source`. Edit that, not this.
apiVersion: 1
groups:
- orgId: 1
  name: spcmon-process
  folder: spcmon
  interval: 30s
  rules:
  - uid: spcmonprocessalarm
    title: SpcmonProcessAlarm
    condition: Firing
    data:
    - refId: A
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: |-
          max by (namespace, job, chart, stream) (spcmon_alarm_active) == 1
          or
          time() - max by (namespace, job, chart, stream) (last_over_time(spcmon_last_alarm_seen_timestamp_seconds[5m])) < 300
          or
          max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[5m]))
            > max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h] offset 5m))
          or
          max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h]))
            > max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h]) - last_over_time(spcmon_alarm_active[1h]))
            unless on (namespace, job, chart, stream) spcmon_alarm_active
        instant: true
        range: false
    - refId: B
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: B
        expr: |-
          topk by (namespace, job, chart, stream) (1, spcmon_last_alarm_contribution_ratio)
          or on (namespace, job, chart, stream)
          label_replace(max by (namespace, job, chart, stream) (spcmon_alarm_active) == 1
          or
          time() - max by (namespace, job, chart, stream) (last_over_time(spcmon_last_alarm_seen_timestamp_seconds[5m])) < 300
          or
          max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[5m]))
            > max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h] offset 5m))
          or
          max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h]))
            > max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h]) - last_over_time(spcmon_alarm_active[1h]))
            unless on (namespace, job, chart, stream) spcmon_alarm_active, "missing", "1", "", "")
        instant: true
        range: false
    - refId: C
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: C
        expr: |-
          0 * topk by (namespace, job, chart, stream) (1, spcmon_last_alarm_contribution_ratio) + on (namespace, job, chart, stream, sensor) group_left max by (namespace, job, chart, stream, sensor) (last_over_time(spcmon_sensor_reading[5m]))
          or on (namespace, job, chart, stream)
          label_replace(max by (namespace, job, chart, stream) (spcmon_alarm_active) == 1
          or
          time() - max by (namespace, job, chart, stream) (last_over_time(spcmon_last_alarm_seen_timestamp_seconds[5m])) < 300
          or
          max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[5m]))
            > max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h] offset 5m))
          or
          max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h]))
            > max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h]) - last_over_time(spcmon_alarm_active[1h]))
            unless on (namespace, job, chart, stream) spcmon_alarm_active, "missing", "1", "", "")
        instant: true
        range: false
    - refId: D
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: D
        expr: |-
          0 * topk by (namespace, job, chart, stream) (1, spcmon_last_alarm_contribution_ratio) + on (namespace, job, chart, stream, sensor) group_left max by (namespace, job, chart, stream, sensor) (last_over_time(spcmon_sensor_expected[5m]))
          or on (namespace, job, chart, stream)
          label_replace(max by (namespace, job, chart, stream) (spcmon_alarm_active) == 1
          or
          time() - max by (namespace, job, chart, stream) (last_over_time(spcmon_last_alarm_seen_timestamp_seconds[5m])) < 300
          or
          max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[5m]))
            > max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h] offset 5m))
          or
          max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h]))
            > max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h]) - last_over_time(spcmon_alarm_active[1h]))
            unless on (namespace, job, chart, stream) spcmon_alarm_active, "missing", "1", "", "")
        instant: true
        range: false
    - refId: E
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: E
        expr: |-
          max by (namespace, job, chart, stream) (spcmon_last_alarm_timestamp_seconds)
          or on (namespace, job, chart, stream)
          label_replace(max by (namespace, job, chart, stream) (spcmon_alarm_active) == 1
          or
          time() - max by (namespace, job, chart, stream) (last_over_time(spcmon_last_alarm_seen_timestamp_seconds[5m])) < 300
          or
          max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[5m]))
            > max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h] offset 5m))
          or
          max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h]))
            > max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h]) - last_over_time(spcmon_alarm_active[1h]))
            unless on (namespace, job, chart, stream) spcmon_alarm_active, "missing", "1", "", "")
        instant: true
        range: false
    - refId: F
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: F
        expr: |-
          max by (namespace, job, chart, stream) (spcmon_explaining_sensors)
          or on (namespace, job, chart, stream)
          label_replace(max by (namespace, job, chart, stream) (spcmon_alarm_active) == 1
          or
          time() - max by (namespace, job, chart, stream) (last_over_time(spcmon_last_alarm_seen_timestamp_seconds[5m])) < 300
          or
          max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[5m]))
            > max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h] offset 5m))
          or
          max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h]))
            > max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h]) - last_over_time(spcmon_alarm_active[1h]))
            unless on (namespace, job, chart, stream) spcmon_alarm_active, "missing", "1", "", "")
        instant: true
        range: false
    - refId: G
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: G
        expr: |-
          max by (namespace, job, chart, stream) (spcmon_last_alarm_contribution_ratio)
          or on (namespace, job, chart, stream)
          label_replace(max by (namespace, job, chart, stream) (spcmon_alarm_active) == 1
          or
          time() - max by (namespace, job, chart, stream) (last_over_time(spcmon_last_alarm_seen_timestamp_seconds[5m])) < 300
          or
          max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[5m]))
            > max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h] offset 5m))
          or
          max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h]))
            > max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h]) - last_over_time(spcmon_alarm_active[1h]))
            unless on (namespace, job, chart, stream) spcmon_alarm_active, "missing", "1", "", "")
        instant: true
        range: false
    - refId: Firing
      datasourceUid: __expr__
      model:
        refId: Firing
        type: math
        expression: '!is_null($A)'
    noDataState: OK
    execErrState: KeepLast
    keepFiringFor: 1m
    for: 0s
    labels:
      severity: critical
    annotations:
      summary: '{{ .Labels.chart }}/{{ .Labels.stream }} is out of control{{ with .Values.B }}{{ if not (index .Labels "missing") }}: {{ .Labels.sensor }} reads {{ .Labels.direction }}{{ end }}{{ end }}{{ with .Values.C }}{{ if not (index .Labels "missing") }} at {{ printf "%.15g" .Value }}{{ end }}{{ end }}{{ with .Values.D }}{{ if not (index .Labels "missing") }}, expected {{ printf "%.15g" .Value }}{{ end }}{{ end }}'
      description: '{{ .Labels.chart }}/{{ .Labels.stream }} is in alarm, or was within the last 5 minutes.{{ with .Values.E }}{{ if not (index .Labels "missing") }} The observation that raised it is from {{ .Value | humanizeTimestamp }}.{{ end }}{{ end }}{{ with .Values.F }}{{ if not (index .Labels "missing") }}{{ if eq .Value 0.0 }} No few sensors explain it, so look at the process.{{ else if eq .Value 1.0 }} One sensor explains it, so check that instrument first.{{ else }} {{ .Value }} sensors explain it.{{ end }}{{ end }}{{ end }}{{ with .Values.G }}{{ if not (index .Labels "missing") }} If this is the new normal, run: spcmon accept --config /etc/spcmon/spcmon.toml --chart {{ if match `[^\w./:@+-]` .Labels.chart }}''{{ reReplaceAll `''` `''\''''` .Labels.chart }}''{{ else }}{{ .Labels.chart }}{{ end }} {{ if match `[\pC\p{Zl}\p{Zp}]` .Labels.stream }}--encoded-key {{ urlquery .Labels.stream }}{{ else }}--key {{ if match `[^\w./:@+-]` .Labels.stream }}''{{ reReplaceAll `''` `''\''''`
        .Labels.stream }}''{{ else }}{{ .Labels.stream }}{{ end }}{{ end }}{{ end }}{{ end }}'
      runbook_url: docs/runbook.md#spcmonprocessalarm
  - uid: spcmonprocessescalated
    title: SpcmonProcessEscalated
    condition: Firing
    data:
    - refId: A
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: |-
          time() - max by (namespace, job, chart, stream, escalation) (last_over_time(spcmon_escalation_seen_timestamp_seconds[5m])) < 300
          or
          count_values by (namespace, job, chart, stream) ("escalation",
            max by (namespace, job, chart, stream) (last_over_time(spcmon_escalations_total[5m]))
              > max by (namespace, job, chart, stream) (last_over_time(spcmon_escalations_total[1h] offset 5m))
            or
            max by (namespace, job, chart, stream) (last_over_time(spcmon_escalations_total[1h]))
              > max by (namespace, job, chart, stream) (last_over_time(spcmon_escalations_total[1h]) - last_over_time(spcmon_alarm_escalations[1h]))
              unless time() - max by (namespace, job, chart, stream) (last_over_time(spcmon_escalation_seen_timestamp_seconds[1h])) > 86400
          )
        instant: true
        range: false
    - refId: B
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: B
        expr: |-
          topk by (namespace, job, chart, stream, escalation) (1, last_over_time(spcmon_escalation_contribution_ratio[1h]))
          or on (namespace, job, chart, stream, escalation)
          label_replace(time() - max by (namespace, job, chart, stream, escalation) (last_over_time(spcmon_escalation_seen_timestamp_seconds[5m])) < 300
          or
          count_values by (namespace, job, chart, stream) ("escalation",
            max by (namespace, job, chart, stream) (last_over_time(spcmon_escalations_total[5m]))
              > max by (namespace, job, chart, stream) (last_over_time(spcmon_escalations_total[1h] offset 5m))
            or
            max by (namespace, job, chart, stream) (last_over_time(spcmon_escalations_total[1h]))
              > max by (namespace, job, chart, stream) (last_over_time(spcmon_escalations_total[1h]) - last_over_time(spcmon_alarm_escalations[1h]))
              unless time() - max by (namespace, job, chart, stream) (last_over_time(spcmon_escalation_seen_timestamp_seconds[1h])) > 86400
          ), "missing", "1", "", "")
        instant: true
        range: false
    - refId: C
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: C
        expr: |-
          0 * topk by (namespace, job, chart, stream, escalation) (1, last_over_time(spcmon_escalation_contribution_ratio[1h])) + on (namespace, job, chart, stream, sensor) group_left max by (namespace, job, chart, stream, sensor) (last_over_time(spcmon_sensor_reading[5m]))
          or on (namespace, job, chart, stream, escalation)
          label_replace(time() - max by (namespace, job, chart, stream, escalation) (last_over_time(spcmon_escalation_seen_timestamp_seconds[5m])) < 300
          or
          count_values by (namespace, job, chart, stream) ("escalation",
            max by (namespace, job, chart, stream) (last_over_time(spcmon_escalations_total[5m]))
              > max by (namespace, job, chart, stream) (last_over_time(spcmon_escalations_total[1h] offset 5m))
            or
            max by (namespace, job, chart, stream) (last_over_time(spcmon_escalations_total[1h]))
              > max by (namespace, job, chart, stream) (last_over_time(spcmon_escalations_total[1h]) - last_over_time(spcmon_alarm_escalations[1h]))
              unless time() - max by (namespace, job, chart, stream) (last_over_time(spcmon_escalation_seen_timestamp_seconds[1h])) > 86400
          ), "missing", "1", "", "")
        instant: true
        range: false
    - refId: D
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: D
        expr: |-
          0 * topk by (namespace, job, chart, stream, escalation) (1, last_over_time(spcmon_escalation_contribution_ratio[1h])) + on (namespace, job, chart, stream, sensor) group_left max by (namespace, job, chart, stream, sensor) (last_over_time(spcmon_sensor_expected[5m]))
          or on (namespace, job, chart, stream, escalation)
          label_replace(time() - max by (namespace, job, chart, stream, escalation) (last_over_time(spcmon_escalation_seen_timestamp_seconds[5m])) < 300
          or
          count_values by (namespace, job, chart, stream) ("escalation",
            max by (namespace, job, chart, stream) (last_over_time(spcmon_escalations_total[5m]))
              > max by (namespace, job, chart, stream) (last_over_time(spcmon_escalations_total[1h] offset 5m))
            or
            max by (namespace, job, chart, stream) (last_over_time(spcmon_escalations_total[1h]))
              > max by (namespace, job, chart, stream) (last_over_time(spcmon_escalations_total[1h]) - last_over_time(spcmon_alarm_escalations[1h]))
              unless time() - max by (namespace, job, chart, stream) (last_over_time(spcmon_escalation_seen_timestamp_seconds[1h])) > 86400
          ), "missing", "1", "", "")
        instant: true
        range: false
    - refId: E
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: E
        expr: |-
          max by (namespace, job, chart, stream, escalation) (last_over_time(spcmon_escalation_timestamp_seconds[1h]))
          or on (namespace, job, chart, stream, escalation)
          label_replace(time() - max by (namespace, job, chart, stream, escalation) (last_over_time(spcmon_escalation_seen_timestamp_seconds[5m])) < 300
          or
          count_values by (namespace, job, chart, stream) ("escalation",
            max by (namespace, job, chart, stream) (last_over_time(spcmon_escalations_total[5m]))
              > max by (namespace, job, chart, stream) (last_over_time(spcmon_escalations_total[1h] offset 5m))
            or
            max by (namespace, job, chart, stream) (last_over_time(spcmon_escalations_total[1h]))
              > max by (namespace, job, chart, stream) (last_over_time(spcmon_escalations_total[1h]) - last_over_time(spcmon_alarm_escalations[1h]))
              unless time() - max by (namespace, job, chart, stream) (last_over_time(spcmon_escalation_seen_timestamp_seconds[1h])) > 86400
          ), "missing", "1", "", "")
        instant: true
        range: false
    - refId: F
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: F
        expr: |-
          max by (namespace, job, chart, stream, escalation) (last_over_time(spcmon_escalation_contribution_ratio[1h]))
          or on (namespace, job, chart, stream, escalation)
          label_replace(time() - max by (namespace, job, chart, stream, escalation) (last_over_time(spcmon_escalation_seen_timestamp_seconds[5m])) < 300
          or
          count_values by (namespace, job, chart, stream) ("escalation",
            max by (namespace, job, chart, stream) (last_over_time(spcmon_escalations_total[5m]))
              > max by (namespace, job, chart, stream) (last_over_time(spcmon_escalations_total[1h] offset 5m))
            or
            max by (namespace, job, chart, stream) (last_over_time(spcmon_escalations_total[1h]))
              > max by (namespace, job, chart, stream) (last_over_time(spcmon_escalations_total[1h]) - last_over_time(spcmon_alarm_escalations[1h]))
              unless time() - max by (namespace, job, chart, stream) (last_over_time(spcmon_escalation_seen_timestamp_seconds[1h])) > 86400
          ), "missing", "1", "", "")
        instant: true
        range: false
    - refId: Firing
      datasourceUid: __expr__
      model:
        refId: Firing
        type: math
        expression: '!is_null($A)'
    noDataState: OK
    execErrState: KeepLast
    keepFiringFor: 1m
    for: 0s
    labels:
      severity: critical
    annotations:
      summary: '{{ .Labels.chart }}/{{ .Labels.stream }} has a new fault during its alarm{{ with .Values.B }}{{ if not (index .Labels "missing") }}: {{ .Labels.sensor }} reads {{ .Labels.direction }}{{ end }}{{ end }}{{ with .Values.C }}{{ if not (index .Labels "missing") }} at {{ printf "%.15g" .Value }}{{ end }}{{ end }}{{ with .Values.D }}{{ if not (index .Labels "missing") }}, expected {{ printf "%.15g" .Value }}{{ end }}{{ end }}'
      description: 'Something new has happened in {{ .Labels.chart }}/{{ .Labels.stream }}, which was already in alarm.{{ with .Values.E }}{{ if not (index .Labels "missing") }} The observation that showed it is from {{ .Value | humanizeTimestamp }}.{{ end }}{{ end }}{{ with .Values.F }}{{ if not (index .Labels "missing") }} If this is the new normal, run: spcmon accept --config /etc/spcmon/spcmon.toml --chart {{ if match `[^\w./:@+-]` .Labels.chart }}''{{ reReplaceAll `''` `''\''''` .Labels.chart }}''{{ else }}{{ .Labels.chart }}{{ end }} {{ if match `[\pC\p{Zl}\p{Zp}]` .Labels.stream }}--encoded-key {{ urlquery .Labels.stream }}{{ else }}--key {{ if match `[^\w./:@+-]` .Labels.stream }}''{{ reReplaceAll `''` `''\''''` .Labels.stream }}''{{ else }}{{ .Labels.stream }}{{ end }}{{ end }}{{ end }}{{ end }}'
      runbook_url: docs/runbook.md#spcmonprocessescalated
  - uid: spcmonalarmstale
    title: SpcmonAlarmStale
    condition: Firing
    data:
    - refId: A
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: |-
          max by (namespace, job, chart, stream) (spcmon_alarm_active) == 1
          or
          time() - max by (namespace, job, chart, stream) (last_over_time(spcmon_last_alarm_seen_timestamp_seconds[5m])) < 300
          or
          max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[5m]))
            > max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h] offset 5m))
          or
          max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h]))
            > max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h]) - last_over_time(spcmon_alarm_active[1h]))
            unless on (namespace, job, chart, stream) spcmon_alarm_active
        instant: true
        range: false
    - refId: B
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: B
        expr: |-
          topk by (namespace, job, chart, stream) (1, spcmon_last_alarm_contribution_ratio)
          or on (namespace, job, chart, stream)
          label_replace(max by (namespace, job, chart, stream) (spcmon_alarm_active) == 1
          or
          time() - max by (namespace, job, chart, stream) (last_over_time(spcmon_last_alarm_seen_timestamp_seconds[5m])) < 300
          or
          max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[5m]))
            > max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h] offset 5m))
          or
          max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h]))
            > max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h]) - last_over_time(spcmon_alarm_active[1h]))
            unless on (namespace, job, chart, stream) spcmon_alarm_active, "missing", "1", "", "")
        instant: true
        range: false
    - refId: C
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: C
        expr: |-
          0 * topk by (namespace, job, chart, stream) (1, spcmon_last_alarm_contribution_ratio) + on (namespace, job, chart, stream, sensor) group_left max by (namespace, job, chart, stream, sensor) (last_over_time(spcmon_sensor_reading[5m]))
          or on (namespace, job, chart, stream)
          label_replace(max by (namespace, job, chart, stream) (spcmon_alarm_active) == 1
          or
          time() - max by (namespace, job, chart, stream) (last_over_time(spcmon_last_alarm_seen_timestamp_seconds[5m])) < 300
          or
          max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[5m]))
            > max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h] offset 5m))
          or
          max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h]))
            > max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h]) - last_over_time(spcmon_alarm_active[1h]))
            unless on (namespace, job, chart, stream) spcmon_alarm_active, "missing", "1", "", "")
        instant: true
        range: false
    - refId: D
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: D
        expr: |-
          0 * topk by (namespace, job, chart, stream) (1, spcmon_last_alarm_contribution_ratio) + on (namespace, job, chart, stream, sensor) group_left max by (namespace, job, chart, stream, sensor) (last_over_time(spcmon_sensor_expected[5m]))
          or on (namespace, job, chart, stream)
          label_replace(max by (namespace, job, chart, stream) (spcmon_alarm_active) == 1
          or
          time() - max by (namespace, job, chart, stream) (last_over_time(spcmon_last_alarm_seen_timestamp_seconds[5m])) < 300
          or
          max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[5m]))
            > max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h] offset 5m))
          or
          max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h]))
            > max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h]) - last_over_time(spcmon_alarm_active[1h]))
            unless on (namespace, job, chart, stream) spcmon_alarm_active, "missing", "1", "", "")
        instant: true
        range: false
    - refId: E
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: E
        expr: |-
          max by (namespace, job, chart, stream) (spcmon_last_alarm_timestamp_seconds)
          or on (namespace, job, chart, stream)
          label_replace(max by (namespace, job, chart, stream) (spcmon_alarm_active) == 1
          or
          time() - max by (namespace, job, chart, stream) (last_over_time(spcmon_last_alarm_seen_timestamp_seconds[5m])) < 300
          or
          max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[5m]))
            > max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h] offset 5m))
          or
          max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h]))
            > max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h]) - last_over_time(spcmon_alarm_active[1h]))
            unless on (namespace, job, chart, stream) spcmon_alarm_active, "missing", "1", "", "")
        instant: true
        range: false
    - refId: F
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: F
        expr: |-
          max by (namespace, job, chart, stream) (spcmon_last_alarm_contribution_ratio)
          or on (namespace, job, chart, stream)
          label_replace(max by (namespace, job, chart, stream) (spcmon_alarm_active) == 1
          or
          time() - max by (namespace, job, chart, stream) (last_over_time(spcmon_last_alarm_seen_timestamp_seconds[5m])) < 300
          or
          max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[5m]))
            > max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h] offset 5m))
          or
          max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h]))
            > max by (namespace, job, chart, stream) (last_over_time(spcmon_alarms_total[1h]) - last_over_time(spcmon_alarm_active[1h]))
            unless on (namespace, job, chart, stream) spcmon_alarm_active, "missing", "1", "", "")
        instant: true
        range: false
    - refId: Firing
      datasourceUid: __expr__
      model:
        refId: Firing
        type: math
        expression: '!is_null($A)'
    noDataState: OK
    execErrState: KeepLast
    keepFiringFor: 1m
    for: 24h
    labels:
      severity: warning
    annotations:
      summary: '{{ .Labels.chart }}/{{ .Labels.stream }} has been in alarm for over 24 hours{{ with .Values.B }}{{ if not (index .Labels "missing") }}: {{ .Labels.sensor }} reads {{ .Labels.direction }}{{ end }}{{ end }}{{ with .Values.C }}{{ if not (index .Labels "missing") }} at {{ printf "%.15g" .Value }}{{ end }}{{ end }}{{ with .Values.D }}{{ if not (index .Labels "missing") }}, expected {{ printf "%.15g" .Value }}{{ end }}{{ end }}'
      description: 'Fix the fault, or accept the change.{{ with .Values.E }}{{ if not (index .Labels "missing") }} The observation that raised it is from {{ .Value | humanizeTimestamp }}.{{ end }}{{ end }}{{ with .Values.F }}{{ if not (index .Labels "missing") }} If this is the new normal, run: spcmon accept --config /etc/spcmon/spcmon.toml --chart {{ if match `[^\w./:@+-]` .Labels.chart }}''{{ reReplaceAll `''` `''\''''` .Labels.chart }}''{{ else }}{{ .Labels.chart }}{{ end }} {{ if match `[\pC\p{Zl}\p{Zp}]` .Labels.stream }}--encoded-key {{ urlquery .Labels.stream }}{{ else }}--key {{ if match `[^\w./:@+-]` .Labels.stream }}''{{ reReplaceAll `''` `''\''''` .Labels.stream }}''{{ else }}{{ .Labels.stream }}{{ end }}{{ end }}{{ end }}{{ end }}'
      runbook_url: docs/runbook.md#spcmonalarmstale
  - uid: spcmonsensorfault
    title: SpcmonSensorFault
    condition: Firing
    data:
    - refId: A
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: |-
          max by (namespace, job, chart, stream, sensor, condition) (last_over_time(spcmon_sensor_fault[5m]))
          unless on (namespace, job, chart, stream) max by (namespace, job, chart, stream) (last_over_time(spcmon_off[5m])) == 1
        instant: true
        range: false
    - refId: Firing
      datasourceUid: __expr__
      model:
        refId: Firing
        type: math
        expression: '!is_null($A)'
    noDataState: OK
    execErrState: KeepLast
    keepFiringFor: 1m
    for: 10m
    labels:
      severity: warning
    annotations:
      summary: '{{ .Labels.chart }}/{{ .Labels.stream }}: sensor {{ .Labels.sensor }} is {{ .Labels.condition }}'
      description: Check the instrument. While a sensor is dead or frozen, its faults cannot be seen.
      runbook_url: docs/runbook.md#spcmonsensorfault
  - uid: spcmonbaselinedrift
    title: SpcmonBaselineDrift
    condition: Firing
    data:
    - refId: A
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: |-
          max by (namespace, job, chart, stream) (last_over_time(spcmon_baseline_drift[5m])) > 3
          or
          max by (namespace, job, chart, stream) (last_over_time(spcmon_drifting[5m])) == 1
        instant: true
        range: false
    - refId: B
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: B
        expr: |-
          topk by (namespace, job, chart, stream) (1, spcmon_drift_contribution_ratio)
          or on (namespace, job, chart, stream)
          label_replace(max by (namespace, job, chart, stream) (last_over_time(spcmon_baseline_drift[5m])) > 3
          or
          max by (namespace, job, chart, stream) (last_over_time(spcmon_drifting[5m])) == 1, "missing", "1", "", "")
        instant: true
        range: false
    - refId: C
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: C
        expr: |-
          max by (namespace, job, chart, stream) (spcmon_drift_contribution_ratio)
          or on (namespace, job, chart, stream)
          label_replace(max by (namespace, job, chart, stream) (last_over_time(spcmon_baseline_drift[5m])) > 3
          or
          max by (namespace, job, chart, stream) (last_over_time(spcmon_drifting[5m])) == 1, "missing", "1", "", "")
        instant: true
        range: false
    - refId: Firing
      datasourceUid: __expr__
      model:
        refId: Firing
        type: math
        expression: '!is_null($A)'
    noDataState: OK
    execErrState: KeepLast
    keepFiringFor: 1m
    for: 15m
    labels:
      severity: warning
    annotations:
      summary: '{{ .Labels.chart }}/{{ .Labels.stream }} has drifted from its baseline{{ with .Values.B }}{{ if not (index .Labels "missing") }}: {{ .Labels.sensor }} reads {{ .Labels.direction }}{{ end }}{{ end }}'
      description: 'The process has moved from where it began, too slowly or too little for an alarm.{{ with .Values.C }}{{ if not (index .Labels "missing") }} If this is the new normal, run: spcmon accept --config /etc/spcmon/spcmon.toml --chart {{ if match `[^\w./:@+-]` .Labels.chart }}''{{ reReplaceAll `''` `''\''''` .Labels.chart }}''{{ else }}{{ .Labels.chart }}{{ end }} {{ if match `[\pC\p{Zl}\p{Zp}]` .Labels.stream }}--encoded-key {{ urlquery .Labels.stream }}{{ else }}--key {{ if match `[^\w./:@+-]` .Labels.stream }}''{{ reReplaceAll `''` `''\''''` .Labels.stream }}''{{ else }}{{ .Labels.stream }}{{ end }}{{ end }}{{ end }}{{ end }}'
      runbook_url: docs/runbook.md#spcmonbaselinedrift
- orgId: 1
  name: spcmon-blindness
  folder: spcmon
  interval: 30s
  rules:
  - uid: spcmonstreamsilent
    title: SpcmonStreamSilent
    condition: Firing
    data:
    - refId: A
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: |-
          time() - max by (namespace, job, chart, stream) (last_over_time(spcmon_last_seen_timestamp_seconds[5m]))
            > on (namespace, job, chart) group_left max by (namespace, job, chart) (last_over_time(spcmon_silent_after_seconds[5m]))
          unless on (namespace, job) max by (namespace, job) (max_over_time(spcmon_broker_reachable[5m])) == 0
          unless on (namespace, job, chart, stream) max by (namespace, job, chart, stream) (last_over_time(spcmon_off[5m])) == 1
        instant: true
        range: false
    - refId: Firing
      datasourceUid: __expr__
      model:
        refId: Firing
        type: math
        expression: '!is_null($A)'
    noDataState: OK
    execErrState: KeepLast
    keepFiringFor: 1m
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: '{{ .Labels.chart }}/{{ .Labels.stream }} has gone silent'
      description: No message has come for longer than the chart's silent_after_seconds allows.
      runbook_url: docs/runbook.md#spcmonstreamsilent
  - uid: spcmonsilentwhileoff
    title: SpcmonSilentWhileOff
    condition: Firing
    data:
    - refId: A
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: |-
          (
            time() - max by (namespace, job, chart, stream) (last_over_time(spcmon_last_seen_timestamp_seconds[5m]))
              > on (namespace, job, chart) group_left max by (namespace, job, chart) (last_over_time(spcmon_silent_after_seconds[5m]))
            and on (namespace, job, chart, stream)
            max by (namespace, job, chart, stream) (last_over_time(spcmon_last_observation_timestamp_seconds[5m]))
              - max by (namespace, job, chart, stream) (last_over_time(spcmon_off_since_timestamp_seconds[5m]))
              > on (namespace, job, chart) group_left max by (namespace, job, chart) (last_over_time(spcmon_silent_after_seconds[5m]))
            or
            time() - max by (namespace, job, chart, stream) (last_over_time(spcmon_last_seen_timestamp_seconds[5m])) > 345600
          )
          and on (namespace, job, chart, stream) max by (namespace, job, chart, stream) (last_over_time(spcmon_off[5m])) == 1
          unless on (namespace, job) max by (namespace, job) (max_over_time(spcmon_broker_reachable[5m])) == 0
        instant: true
        range: false
    - refId: Firing
      datasourceUid: __expr__
      model:
        refId: Firing
        type: math
        expression: '!is_null($A)'
    noDataState: OK
    execErrState: KeepLast
    keepFiringFor: 1m
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: '{{ .Labels.chart }}/{{ .Labels.stream }} has gone silent while its machine is off'
      description: Its gateway may have died. If so, the machine will not be watched when it starts again.
      runbook_url: docs/runbook.md#spcmonsilentwhileoff
  - uid: spcmonreadingslost
    title: SpcmonReadingsLost
    condition: Firing
    data:
    - refId: A
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: |-
          sum by (namespace, job, chart, reason) (increase(spcmon_readings_lost_total{reason=~"wild_time|unknown_alias|too_many_tags"}[30m])) >= 10
            and on (namespace, job, chart, reason) increase(spcmon_readings_lost_total{reason=~"wild_time|unknown_alias|too_many_tags"}[10m]) > 0
        instant: true
        range: false
    - refId: Firing
      datasourceUid: __expr__
      model:
        refId: Firing
        type: math
        expression: '!is_null($A)'
    noDataState: OK
    execErrState: KeepLast
    keepFiringFor: 1m
    for: 15m
    labels:
      severity: warning
    annotations:
      summary: 'Chart {{ .Labels.chart }} loses readings: {{ .Labels.reason }}'
      description: They go into no row. The log names the stream, the tag and the remedy.
      runbook_url: docs/runbook.md#spcmonreadingslost
  - uid: spcmonreadingslate
    title: SpcmonReadingsLate
    condition: Firing
    data:
    - refId: A
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: |-
          sum by (namespace, job, chart, reason) (increase(spcmon_readings_lost_total{reason=~"late"}[30m])) >= 10
            > on (namespace, job, chart) group_left 0.01 * (
              sum by (namespace, job, chart) (increase(spcmon_readings_total[30m]))
              + sum by (namespace, job, chart) (increase(spcmon_messages_total{outcome=~"scored|unscored"}[30m]))
            )
            and on (namespace, job, chart, reason) increase(spcmon_readings_lost_total{reason=~"late"}[10m]) > 0
        instant: true
        range: false
    - refId: Firing
      datasourceUid: __expr__
      model:
        refId: Firing
        type: math
        expression: '!is_null($A)'
    noDataState: OK
    execErrState: KeepLast
    keepFiringFor: 1m
    for: 15m
    labels:
      severity: warning
    annotations:
      summary: Chart {{ .Labels.chart }} gets readings after their rows were scored
      description: They are left out. Raise the chart's lateness, or correct the source's clock.
      runbook_url: docs/runbook.md#spcmonreadingslate
  - uid: spcmonreadingsbad
    title: SpcmonReadingsBad
    condition: Firing
    data:
    - refId: A
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: |-
          sum by (namespace, job, chart, reason) (increase(spcmon_readings_lost_total{reason=~"bad_quality"}[30m])) >= 10
            > on (namespace, job, chart) group_left 0.1 * (
              sum by (namespace, job, chart) (increase(spcmon_readings_total[30m]))
              + sum by (namespace, job, chart) (increase(spcmon_messages_total{outcome=~"scored|unscored"}[30m]))
            )
            and on (namespace, job, chart, reason) increase(spcmon_readings_lost_total{reason=~"bad_quality"}[10m]) > 0
          unless on (namespace, job, chart) max by (namespace, job, chart) (last_over_time(spcmon_off[30m])) == 1
        instant: true
        range: false
    - refId: Firing
      datasourceUid: __expr__
      model:
        refId: Firing
        type: math
        expression: '!is_null($A)'
    noDataState: OK
    execErrState: KeepLast
    keepFiringFor: 1m
    for: 15m
    labels:
      severity: warning
    annotations:
      summary: Chart {{ .Labels.chart }} gets readings of bad quality
      description: They count as missing. Check the gateway's link to its devices, and good_quality.
      runbook_url: docs/runbook.md#spcmonreadingsbad
  - uid: spcmonclockwrong
    title: SpcmonClockWrong
    condition: Firing
    data:
    - refId: A
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: sum by (namespace, job, chart) (increase(spcmon_readings_retimed_total[10m])) > 0
        instant: true
        range: false
    - refId: Firing
      datasourceUid: __expr__
      model:
        refId: Firing
        type: math
        expression: '!is_null($A)'
    noDataState: OK
    execErrState: KeepLast
    keepFiringFor: 1m
    for: 15m
    labels:
      severity: warning
    annotations:
      summary: Chart {{ .Labels.chart }} has a tag whose clock is wrong
      description: The log names the stream and the tag. Correct the clock of its source.
      runbook_url: docs/runbook.md#spcmonclockwrong
  - uid: spcmontagsscattered
    title: SpcmonTagsScattered
    condition: Firing
    data:
    - refId: A
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: |-
          sum by (namespace, job, chart) (increase(spcmon_scattered_messages_total[10m])) > 0
          and on (namespace, job, chart) increase(spcmon_readings_total[10m]) > 0
        instant: true
        range: false
    - refId: Firing
      datasourceUid: __expr__
      model:
        refId: Firing
        type: math
        expression: '!is_null($A)'
    noDataState: OK
    execErrState: KeepLast
    keepFiringFor: 1m
    for: 15m
    labels:
      severity: warning
    annotations:
      summary: Chart {{ .Labels.chart }} gets one machine's tags on several partitions
      description: Its rows lack sensors. Key the messages by machine, or give the topic one partition.
      runbook_url: docs/runbook.md#spcmontagsscattered
  - uid: spcmonstreamunscored
    title: SpcmonStreamUnscored
    condition: Firing
    data:
    - refId: A
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: |-
          max by (namespace, job, chart, stream) (last_over_time(spcmon_unscored_streak[5m])) >= 3
          or
          sum by (namespace, job, chart, stream) (increase(spcmon_unscored_total{reason!~"learning|settling|off"}[1h])) >= 10
            > 0.25 * sum by (namespace, job, chart, stream) (increase(spcmon_observations_total[1h]))
            and on (namespace, job, chart, stream) increase(spcmon_unscored_total{reason!~"learning|settling|off"}[8m]) > 0
        instant: true
        range: false
    - refId: Firing
      datasourceUid: __expr__
      model:
        refId: Firing
        type: math
        expression: '!is_null($A)'
    noDataState: OK
    execErrState: KeepLast
    keepFiringFor: 1m
    for: 10m
    labels:
      severity: warning
    annotations:
      summary: '{{ .Labels.chart }}/{{ .Labels.stream }} cannot be scored'
      description: Messages arrive but get no statistic. spcmon_unscored_total has the reason.
      runbook_url: docs/runbook.md#spcmonstreamunscored
  - uid: spcmonchartempty
    title: SpcmonChartEmpty
    condition: Firing
    data:
    - refId: A
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: max by (namespace, job, chart) (max_over_time(spcmon_streams[5m])) == 0
        instant: true
        range: false
    - refId: Firing
      datasourceUid: __expr__
      model:
        refId: Firing
        type: math
        expression: '!is_null($A)'
    noDataState: OK
    execErrState: KeepLast
    keepFiringFor: 1m
    for: 30m
    labels:
      severity: warning
    annotations:
      summary: Chart {{ .Labels.chart }} watches no stream
      description: No instance has accepted a message for this chart, or all its streams have expired.
      runbook_url: docs/runbook.md#spcmonchartempty
  - uid: spcmonfitfailed
    title: SpcmonFitFailed
    condition: Firing
    data:
    - refId: A
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: max by (namespace, job, chart, stream) (increase(spcmon_refit_failures_total[1h])) > 0
        instant: true
        range: false
    - refId: Firing
      datasourceUid: __expr__
      model:
        refId: Firing
        type: math
        expression: '!is_null($A)'
    noDataState: OK
    execErrState: KeepLast
    keepFiringFor: 1m
    for: 0s
    labels:
      severity: warning
    annotations:
      summary: '{{ .Labels.chart }}/{{ .Labels.stream }}: a fit has failed'
      description: The stream keeps its earlier chart, or is still learning. The log has the cause.
      runbook_url: docs/runbook.md#spcmonfitfailed
  - uid: spcmonmessagesrejected
    title: SpcmonMessagesRejected
    condition: Firing
    data:
    - refId: A
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: time() - max by (namespace, job, chart, reason) (last_over_time(spcmon_last_rejected_timestamp_seconds[15m])) < 900
        instant: true
        range: false
    - refId: Firing
      datasourceUid: __expr__
      model:
        refId: Firing
        type: math
        expression: '!is_null($A)'
    noDataState: OK
    execErrState: KeepLast
    keepFiringFor: 1m
    for: 0s
    labels:
      severity: warning
    annotations:
      summary: 'Chart {{ .Labels.chart }} rejects messages: {{ .Labels.reason }}'
      description: They are not scored. The dead-letter topic has each, with its reason, origin and bytes.
      runbook_url: docs/runbook.md#spcmonmessagesrejected
  - uid: spcmonoffsetsskipped
    title: SpcmonOffsetsSkipped
    condition: Firing
    data:
    - refId: A
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: time() - max by (namespace, job, topic) (last_over_time(spcmon_last_offset_reset_timestamp_seconds[1h])) < 3600
        instant: true
        range: false
    - refId: Firing
      datasourceUid: __expr__
      model:
        refId: Firing
        type: math
        expression: '!is_null($A)'
    noDataState: OK
    execErrState: KeepLast
    keepFiringFor: 1m
    for: 0s
    labels:
      severity: warning
    annotations:
      summary: Messages of {{ .Labels.topic }} were lost before they were read
      description: An offset was out of range, so an alarm in that stretch was missed.
      runbook_url: docs/runbook.md#spcmonoffsetsskipped
- orgId: 1
  name: spcmon-daemon
  folder: spcmon
  interval: 30s
  rules:
  - uid: spcmonlaggrowing
    title: SpcmonLagGrowing
    condition: Firing
    data:
    - refId: A
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: |-
          sum by (namespace, job, topic) (max by (namespace, job, topic, partition) (last_over_time(spcmon_consumer_lag_messages[3m]))) > 1000
            > sum by (namespace, job, topic) (max by (namespace, job, topic, partition) (last_over_time(spcmon_consumer_lag_messages[3m] offset 5m)))
        instant: true
        range: false
    - refId: Firing
      datasourceUid: __expr__
      model:
        refId: Firing
        type: math
        expression: '!is_null($A)'
    noDataState: OK
    execErrState: KeepLast
    keepFiringFor: 1m
    for: 15m
    labels:
      severity: warning
    annotations:
      summary: spcmon is falling behind on {{ .Labels.topic }}
      description: The backlog has grown for 15 minutes, so alarms come ever later.
      runbook_url: docs/runbook.md#spcmonlaggrowing
  - uid: spcmonbrokerunreachable
    title: SpcmonBrokerUnreachable
    condition: Firing
    data:
    - refId: A
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: min by (namespace, job) (max_over_time(spcmon_broker_reachable[1m])) == 0
        instant: true
        range: false
    - refId: Firing
      datasourceUid: __expr__
      model:
        refId: Firing
        type: math
        expression: '!is_null($A)'
    noDataState: OK
    execErrState: KeepLast
    keepFiringFor: 1m
    for: 2m
    labels:
      severity: critical
    annotations:
      summary: spcmon cannot reach Kafka
      description: An instance is cut off from the broker, and scores nothing. It keeps trying.
      runbook_url: docs/runbook.md#spcmonbrokerunreachable
  - uid: spcmontopicunavailable
    title: SpcmonTopicUnavailable
    condition: Firing
    data:
    - refId: A
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: min by (namespace, job, topic) (max_over_time(spcmon_topic_available[2m])) == 0
        instant: true
        range: false
    - refId: Firing
      datasourceUid: __expr__
      model:
        refId: Firing
        type: math
        expression: '!is_null($A)'
    noDataState: OK
    execErrState: KeepLast
    keepFiringFor: 1m
    for: 5m
    labels:
      severity: critical
    annotations:
      summary: Topic {{ .Labels.topic }} is missing or forbidden
      description: The charts that need it score nothing. The log and the status page say which it is.
      runbook_url: docs/runbook.md#spcmontopicunavailable
  - uid: spcmonregistryunavailable
    title: SpcmonRegistryUnavailable
    condition: Firing
    data:
    - refId: A
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: sum by (namespace, job) (increase(spcmon_schema_registry_failures_total[2m])) > 0
        instant: true
        range: false
    - refId: Firing
      datasourceUid: __expr__
      model:
        refId: Firing
        type: math
        expression: '!is_null($A)'
    noDataState: OK
    execErrState: KeepLast
    keepFiringFor: 1m
    for: 5m
    labels:
      severity: critical
    annotations:
      summary: spcmon cannot fetch a schema from the Schema Registry
      description: A topic is on hold, and its charts score nothing. The status page says which, and why.
      runbook_url: docs/runbook.md#spcmonregistryunavailable
  - uid: spcmonnotscoring
    title: SpcmonNotScoring
    condition: Firing
    data:
    - refId: A
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: |-
          max by (namespace, job, instance) (max_over_time(spcmon_ready[2m])) == 0
          unless on (namespace, job, instance) max_over_time(spcmon_broker_reachable[2m]) == 0
        instant: true
        range: false
    - refId: Firing
      datasourceUid: __expr__
      model:
        refId: Firing
        type: math
        expression: '!is_null($A)'
    noDataState: OK
    execErrState: KeepLast
    keepFiringFor: 1m
    for: 5m
    labels:
      severity: critical
    annotations:
      summary: spcmon at {{ .Labels.instance }} is up but not scoring
      description: It reaches Kafka, but its loop is stuck or cannot get ready. /readyz says why.
      runbook_url: docs/runbook.md#spcmonnotscoring
  - uid: spcmonnotcommitting
    title: SpcmonNotCommitting
    condition: Firing
    data:
    - refId: A
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: |-
          max by (namespace, job, instance) (spcmon_uncommitted_seconds - spcmon_checkpoint_interval_seconds) > 120
          unless on (namespace, job, instance) min_over_time(spcmon_broker_reachable[2m]) == 0
        instant: true
        range: false
    - refId: Firing
      datasourceUid: __expr__
      model:
        refId: Firing
        type: math
        expression: '!is_null($A)'
    noDataState: OK
    execErrState: KeepLast
    keepFiringFor: 1m
    for: 3m
    labels:
      severity: critical
    annotations:
      summary: spcmon at {{ .Labels.instance }} cannot commit its work
      description: Messages are scored, but their events and state do not reach Kafka. The log says why.
      runbook_url: docs/runbook.md#spcmonnotcommitting
  - uid: spcmontransactionstuck
    title: SpcmonTransactionStuck
    condition: Firing
    data:
    - refId: A
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: max by (namespace, job, topic) (last_over_time(spcmon_stable_offset_stuck_seconds[2m])) > 120
        instant: true
        range: false
    - refId: Firing
      datasourceUid: __expr__
      model:
        refId: Firing
        type: math
        expression: '!is_null($A)'
    noDataState: OK
    execErrState: KeepLast
    keepFiringFor: 1m
    for: 3m
    labels:
      severity: critical
    annotations:
      summary: An open transaction holds up the readers of {{ .Labels.topic }}
      description: Readers of committed records get nothing past it, and their lag does not show that.
      runbook_url: docs/runbook.md#spcmontransactionstuck
  - uid: spcmonreloadfailed
    title: SpcmonReloadFailed
    condition: Firing
    data:
    - refId: A
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: min by (namespace, job) (spcmon_last_reload_successful) == 0
        instant: true
        range: false
    - refId: Firing
      datasourceUid: __expr__
      model:
        refId: Firing
        type: math
        expression: '!is_null($A)'
    noDataState: OK
    execErrState: KeepLast
    keepFiringFor: 1m
    for: 2m
    labels:
      severity: warning
    annotations:
      summary: spcmon could not reload its settings or models
      description: The earlier models still run, but the next restart will fail.
      runbook_url: docs/runbook.md#spcmonreloadfailed
  - uid: spcmoninstancedown
    title: SpcmonInstanceDown
    condition: Firing
    data:
    - refId: A
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: max by (namespace, job, instance) (up) == 0 and on (namespace, job) spcmon_build_info
        instant: true
        range: false
    - refId: Firing
      datasourceUid: __expr__
      model:
        refId: Firing
        type: math
        expression: '!is_null($A)'
    noDataState: OK
    execErrState: KeepLast
    keepFiringFor: 1m
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: spcmon at {{ .Labels.instance }} cannot be scraped
      description: Other instances are up. If this one still runs, the alarms of its streams are unseen.
      runbook_url: docs/runbook.md#spcmoninstancedown
  - uid: spcmonabsent
    title: SpcmonAbsent
    condition: Firing
    data:
    - refId: A
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: |-
          absent(spcmon_build_info)
          or
          max by (namespace, job) (last_over_time(spcmon_build_info[1h]))
            unless on (namespace, job) spcmon_build_info
            and on () spcmon_build_info
        instant: true
        range: false
    - refId: Firing
      datasourceUid: __expr__
      model:
        refId: Firing
        type: math
        expression: '!is_null($A)'
    noDataState: OK
    execErrState: KeepLast
    keepFiringFor: 1m
    for: 3m
    labels:
      severity: critical
    annotations:
      summary: spcmon is not running, or cannot be scraped
      description: No alarm can be raised until it is back.
      runbook_url: docs/runbook.md#spcmonabsent
- orgId: 1
  name: spcmon-prometheus
  folder: spcmon
  interval: 30s
  rules:
  - uid: spcmonprometheusunreachable
    title: SpcmonPrometheusUnreachable
    condition: Firing
    data:
    - refId: A
      datasourceUid: prometheus
      relativeTimeRange:
        from: 600
        to: 0
      model:
        refId: A
        expr: vector(0) > 0
        instant: true
        range: false
    - refId: Firing
      datasourceUid: __expr__
      model:
        refId: Firing
        type: math
        expression: '!is_null($A)'
    noDataState: OK
    execErrState: Alerting
    keepFiringFor: 1m
    for: 3m
    labels:
      severity: critical
    annotations:
      summary: Grafana cannot query Prometheus
      description: No new alarm of spcmon can page until it is back.
      runbook_url: docs/runbook.md#spcmonprometheusunreachable

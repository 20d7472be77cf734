# Generated from deploy/source/alerts.py by `python -m deploy.source`. Edit that, not this.
groups:
- name: spcmon-process
  rules:
  # In turn: in alarm now; in alarm within 5 minutes by the daemon's clock, which catches an alarm between
  # two scrapes, a stream's first, and one in an old log; a count that rose while nobody could scrape it;
  # and, for up to an hour while no instance reports the stream, more raised than cleared.
  - alert: SpcmonProcessAlarm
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
    for: 0s
    labels:
      severity: critical
    annotations:
      summary: '{{ .Labels.chart }}/{{ .Labels.stream }} is out of control{{ range printf "topk by (namespace, job, chart, stream) (1, spcmon_last_alarm_contribution_ratio{namespace=%[1]q,job=%[2]q,chart=%[3]q,stream=%[4]q})" .Labels.namespace .Labels.job .Labels.chart .Labels.stream | query }}: {{ .Labels.sensor }} reads {{ .Labels.direction }}{{ end }}{{ range printf "0 * topk by (namespace, job, chart, stream) (1, spcmon_last_alarm_contribution_ratio{namespace=%[1]q,job=%[2]q,chart=%[3]q,stream=%[4]q}) + on (namespace, job, chart, stream, sensor) group_left max by (namespace, job, chart, stream, sensor) (last_over_time(spcmon_sensor_reading{namespace=%[1]q,job=%[2]q,chart=%[3]q,stream=%[4]q}[5m]))" .Labels.namespace .Labels.job .Labels.chart .Labels.stream | query }} at {{ printf "%.15g" .Value }}{{ end }}{{ range printf "0 * topk by (namespace, job, chart, stream) (1, spcmon_last_alarm_contribution_ratio{namespace=%[1]q,job=%[2]q,chart=%[3]q,stream=%[4]q}) + on (namespace, job, chart,
        stream, sensor) group_left max by (namespace, job, chart, stream, sensor) (last_over_time(spcmon_sensor_expected{namespace=%[1]q,job=%[2]q,chart=%[3]q,stream=%[4]q}[5m]))" .Labels.namespace .Labels.job .Labels.chart .Labels.stream | query }}, expected {{ printf "%.15g" .Value }}{{ end }}'
      description: '{{ .Labels.chart }}/{{ .Labels.stream }} is in alarm, or was within the last 5 minutes.{{ range printf "max by (namespace, job, chart, stream) (spcmon_last_alarm_timestamp_seconds{namespace=%[1]q,job=%[2]q,chart=%[3]q,stream=%[4]q})" .Labels.namespace .Labels.job .Labels.chart .Labels.stream | query }} The observation that raised it is from {{ .Value | humanizeTimestamp }}.{{ end }}{{ range printf "max by (namespace, job, chart, stream) (spcmon_explaining_sensors{namespace=%[1]q,job=%[2]q,chart=%[3]q,stream=%[4]q})" .Labels.namespace .Labels.job .Labels.chart .Labels.stream | query }}{{ if eq .Value 0.0 }} No few sensors explain it, so look at the process.{{ else if eq .Value 1.0 }} One sensor explains it, so check that instrument first.{{ else }} {{ .Value }} sensors explain it.{{ end }}{{ end }}{{ range printf "max by (namespace, job, chart, stream) (spcmon_last_alarm_contribution_ratio{namespace=%[1]q,job=%[2]q,chart=%[3]q,stream=%[4]q})" .Labels.namespace .Labels.job
        .Labels.chart .Labels.stream | query }} If this is the new normal, run: spcmon accept --config /etc/spcmon/spcmon.toml --chart {{ if match `[^\w./:@+-]` .Labels.chart }}''{{ reReplaceAll `''` `''\''''` .Labels.chart }}''{{ else }}{{ .Labels.chart }}{{ end }} {{ if match `[\pC\p{Zl}\p{Zp}]` .Labels.stream }}--encoded-key {{ urlquery .Labels.stream }}{{ else }}--key {{ if match `[^\w./:@+-]` .Labels.stream }}''{{ reReplaceAll `''` `''\''''` .Labels.stream }}''{{ else }}{{ .Labels.stream }}{{ end }}{{ end }}{{ end }}'
      runbook_url: docs/runbook.md#spcmonprocessalarm

  # The label `escalation` is its number, so each is a new alert. In turn: scored within 5 minutes by the
  # daemon's clock; a count that rose while nobody could scrape it; and the latest of an alarm that still
  # stands, for up to a day, after which SpcmonAlarmStale has the stream.
  - alert: SpcmonProcessEscalated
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
    for: 0s
    labels:
      severity: critical
    annotations:
      summary: '{{ .Labels.chart }}/{{ .Labels.stream }} has a new fault during its alarm{{ range printf "topk by (namespace, job, chart, stream, escalation) (1, last_over_time(spcmon_escalation_contribution_ratio{namespace=%[1]q,job=%[2]q,chart=%[3]q,stream=%[4]q,escalation=%[5]q}[1h]))" .Labels.namespace .Labels.job .Labels.chart .Labels.stream .Labels.escalation | query }}: {{ .Labels.sensor }} reads {{ .Labels.direction }}{{ end }}{{ range printf "0 * topk by (namespace, job, chart, stream, escalation) (1, last_over_time(spcmon_escalation_contribution_ratio{namespace=%[1]q,job=%[2]q,chart=%[3]q,stream=%[4]q,escalation=%[5]q}[1h])) + on (namespace, job, chart, stream, sensor) group_left max by (namespace, job, chart, stream, sensor) (last_over_time(spcmon_sensor_reading{namespace=%[1]q,job=%[2]q,chart=%[3]q,stream=%[4]q}[5m]))" .Labels.namespace .Labels.job .Labels.chart .Labels.stream .Labels.escalation | query }} at {{ printf "%.15g" .Value }}{{ end }}{{ range printf "0 * topk by (namespace,
        job, chart, stream, escalation) (1, last_over_time(spcmon_escalation_contribution_ratio{namespace=%[1]q,job=%[2]q,chart=%[3]q,stream=%[4]q,escalation=%[5]q}[1h])) + on (namespace, job, chart, stream, sensor) group_left max by (namespace, job, chart, stream, sensor) (last_over_time(spcmon_sensor_expected{namespace=%[1]q,job=%[2]q,chart=%[3]q,stream=%[4]q}[5m]))" .Labels.namespace .Labels.job .Labels.chart .Labels.stream .Labels.escalation | query }}, expected {{ printf "%.15g" .Value }}{{ end }}'
      description: 'Something new has happened in {{ .Labels.chart }}/{{ .Labels.stream }}, which was already in alarm.{{ range printf "max by (namespace, job, chart, stream, escalation) (last_over_time(spcmon_escalation_timestamp_seconds{namespace=%[1]q,job=%[2]q,chart=%[3]q,stream=%[4]q,escalation=%[5]q}[1h]))" .Labels.namespace .Labels.job .Labels.chart .Labels.stream .Labels.escalation | query }} The observation that showed it is from {{ .Value | humanizeTimestamp }}.{{ end }}{{ range printf "max by (namespace, job, chart, stream, escalation) (last_over_time(spcmon_escalation_contribution_ratio{namespace=%[1]q,job=%[2]q,chart=%[3]q,stream=%[4]q,escalation=%[5]q}[1h]))" .Labels.namespace .Labels.job .Labels.chart .Labels.stream .Labels.escalation | query }} If this is the new normal, run: spcmon accept --config /etc/spcmon/spcmon.toml --chart {{ if match `[^\w./:@+-]` .Labels.chart }}''{{ reReplaceAll `''` `''\''''` .Labels.chart }}''{{ else }}{{ .Labels.chart }}{{ end }} {{ if match `[\pC\p{Zl}\p{Zp}]`
        .Labels.stream }}--encoded-key {{ urlquery .Labels.stream }}{{ else }}--key {{ if match `[^\w./:@+-]` .Labels.stream }}''{{ reReplaceAll `''` `''\''''` .Labels.stream }}''{{ else }}{{ .Labels.stream }}{{ end }}{{ end }}{{ end }}'
      runbook_url: docs/runbook.md#spcmonprocessescalated

  # SpcmonProcessAlarm has fired for a day, be it for one alarm or for many that follow closely.
  - alert: SpcmonAlarmStale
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
    for: 24h
    labels:
      severity: warning
    annotations:
      summary: '{{ .Labels.chart }}/{{ .Labels.stream }} has been in alarm for over 24 hours{{ range printf "topk by (namespace, job, chart, stream) (1, spcmon_last_alarm_contribution_ratio{namespace=%[1]q,job=%[2]q,chart=%[3]q,stream=%[4]q})" .Labels.namespace .Labels.job .Labels.chart .Labels.stream | query }}: {{ .Labels.sensor }} reads {{ .Labels.direction }}{{ end }}{{ range printf "0 * topk by (namespace, job, chart, stream) (1, spcmon_last_alarm_contribution_ratio{namespace=%[1]q,job=%[2]q,chart=%[3]q,stream=%[4]q}) + on (namespace, job, chart, stream, sensor) group_left max by (namespace, job, chart, stream, sensor) (last_over_time(spcmon_sensor_reading{namespace=%[1]q,job=%[2]q,chart=%[3]q,stream=%[4]q}[5m]))" .Labels.namespace .Labels.job .Labels.chart .Labels.stream | query }} at {{ printf "%.15g" .Value }}{{ end }}{{ range printf "0 * topk by (namespace, job, chart, stream) (1, spcmon_last_alarm_contribution_ratio{namespace=%[1]q,job=%[2]q,chart=%[3]q,stream=%[4]q}) + on (namespace,
        job, chart, stream, sensor) group_left max by (namespace, job, chart, stream, sensor) (last_over_time(spcmon_sensor_expected{namespace=%[1]q,job=%[2]q,chart=%[3]q,stream=%[4]q}[5m]))" .Labels.namespace .Labels.job .Labels.chart .Labels.stream | query }}, expected {{ printf "%.15g" .Value }}{{ end }}'
      description: 'Fix the fault, or accept the change.{{ range printf "max by (namespace, job, chart, stream) (spcmon_last_alarm_timestamp_seconds{namespace=%[1]q,job=%[2]q,chart=%[3]q,stream=%[4]q})" .Labels.namespace .Labels.job .Labels.chart .Labels.stream | query }} The observation that raised it is from {{ .Value | humanizeTimestamp }}.{{ end }}{{ range printf "max by (namespace, job, chart, stream) (spcmon_last_alarm_contribution_ratio{namespace=%[1]q,job=%[2]q,chart=%[3]q,stream=%[4]q})" .Labels.namespace .Labels.job .Labels.chart .Labels.stream | query }} If this is the new normal, run: spcmon accept --config /etc/spcmon/spcmon.toml --chart {{ if match `[^\w./:@+-]` .Labels.chart }}''{{ reReplaceAll `''` `''\''''` .Labels.chart }}''{{ else }}{{ .Labels.chart }}{{ end }} {{ if match `[\pC\p{Zl}\p{Zp}]` .Labels.stream }}--encoded-key {{ urlquery .Labels.stream }}{{ else }}--key {{ if match `[^\w./:@+-]` .Labels.stream }}''{{ reReplaceAll `''` `''\''''` .Labels.stream }}''{{ else }}{{
        .Labels.stream }}{{ end }}{{ end }}{{ end }}'
      runbook_url: docs/runbook.md#spcmonalarmstale

  # The series exists only while the sensor is in that condition.
  - alert: SpcmonSensorFault
    expr: |-
      max by (namespace, job, chart, stream, sensor, condition) (last_over_time(spcmon_sensor_fault[5m]))
      unless on (namespace, job, chart, stream) max by (namespace, job, chart, stream) (last_over_time(spcmon_off[5m])) == 1
    for: 10m
    labels:
      severity: warning
    annotations:
      summary: '{{ .Labels.chart }}/{{ .Labels.stream }}: sensor {{ .Labels.sensor }} is {{ .Labels.condition }}'
      description: Check the instrument. While a sensor is dead or frozen, its faults cannot be seen.
      runbook_url: docs/runbook.md#spcmonsensorfault

  # The chart says that the stream drifts, or it has moved slowly by three standard deviations, which is a
  # Shewhart limit.
  - alert: SpcmonBaselineDrift
    expr: |-
      max by (namespace, job, chart, stream) (last_over_time(spcmon_baseline_drift[5m])) > 3
      or
      max by (namespace, job, chart, stream) (last_over_time(spcmon_drifting[5m])) == 1
    for: 15m
    labels:
      severity: warning
    annotations:
      summary: '{{ .Labels.chart }}/{{ .Labels.stream }} has drifted from its baseline{{ range printf "topk by (namespace, job, chart, stream) (1, spcmon_drift_contribution_ratio{namespace=%[1]q,job=%[2]q,chart=%[3]q,stream=%[4]q})" .Labels.namespace .Labels.job .Labels.chart .Labels.stream | query }}: {{ .Labels.sensor }} reads {{ .Labels.direction }}{{ end }}'
      description: 'The process has moved from where it began, too slowly or too little for an alarm.{{ range printf "max by (namespace, job, chart, stream) (spcmon_drift_contribution_ratio{namespace=%[1]q,job=%[2]q,chart=%[3]q,stream=%[4]q})" .Labels.namespace .Labels.job .Labels.chart .Labels.stream | query }} If this is the new normal, run: spcmon accept --config /etc/spcmon/spcmon.toml --chart {{ if match `[^\w./:@+-]` .Labels.chart }}''{{ reReplaceAll `''` `''\''''` .Labels.chart }}''{{ else }}{{ .Labels.chart }}{{ end }} {{ if match `[\pC\p{Zl}\p{Zp}]` .Labels.stream }}--encoded-key {{ urlquery .Labels.stream }}{{ else }}--key {{ if match `[^\w./:@+-]` .Labels.stream }}''{{ reReplaceAll `''` `''\''''` .Labels.stream }}''{{ else }}{{ .Labels.stream }}{{ end }}{{ end }}{{ end }}'
      runbook_url: docs/runbook.md#spcmonbaselinedrift
- name: spcmon-blindness
  rules:
  # By the daemon's clock, so that an old log does not look silent. Each chart's patience is its
  # `silent_after_seconds`. An outage of the broker is one alert, not one for each stream.
  - alert: SpcmonStreamSilent
    expr: |-
      time() - max by (namespace, job, chart, stream) (last_over_time(spcmon_last_seen_timestamp_seconds[5m]))
        > on (namespace, job, chart) group_left max by (namespace, job, chart) (last_over_time(spcmon_silent_after_seconds[5m]))
      unless on (namespace, job) max by (namespace, job) (max_over_time(spcmon_broker_reachable[5m])) == 0
      unless on (namespace, job, chart, stream) max by (namespace, job, chart, stream) (last_over_time(spcmon_off[5m])) == 1
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: '{{ .Labels.chart }}/{{ .Labels.stream }} has gone silent'
      description: No message has come for longer than the chart's silent_after_seconds allows.
      runbook_url: docs/runbook.md#spcmonstreamsilent

  # Nobody would see the machine start again. A stream that went on sending during its stop, for longer
  # than the chart's patience, should not fall silent. One that sends nothing while it is off cannot be
  # told from a dead gateway, and is given a long weekend.
  - alert: SpcmonSilentWhileOff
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
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: '{{ .Labels.chart }}/{{ .Labels.stream }} has gone silent while its machine is off'
      description: Its gateway may have died. If so, the machine will not be watched when it starts again.
      runbook_url: docs/runbook.md#spcmonsilentwhileoff

  # Each has a cause that lasts until it is mended. A resend, or flagged history, loses nothing.
  - alert: SpcmonReadingsLost
    expr: |-
      sum by (namespace, job, chart, reason) (increase(spcmon_readings_lost_total{reason=~"wild_time|unknown_alias|too_many_tags"}[30m])) >= 10
        and on (namespace, job, chart, reason) increase(spcmon_readings_lost_total{reason=~"wild_time|unknown_alias|too_many_tags"}[10m]) > 0
    for: 15m
    labels:
      severity: warning
    annotations:
      summary: 'Chart {{ .Labels.chart }} loses readings: {{ .Labels.reason }}'
      description: They go into no row. The log names the stream, the tag and the remedy.
      runbook_url: docs/runbook.md#spcmonreadingslost

  # Over 1%, and for longer than the burst that follows an outage.
  - alert: SpcmonReadingsLate
    expr: |-
      sum by (namespace, job, chart, reason) (increase(spcmon_readings_lost_total{reason=~"late"}[30m])) >= 10
        > on (namespace, job, chart) group_left 0.01 * (
          sum by (namespace, job, chart) (increase(spcmon_readings_total[30m]))
          + sum by (namespace, job, chart) (increase(spcmon_messages_total{outcome=~"scored|unscored"}[30m]))
        )
        and on (namespace, job, chart, reason) increase(spcmon_readings_lost_total{reason=~"late"}[10m]) > 0
    for: 15m
    labels:
      severity: warning
    annotations:
      summary: Chart {{ .Labels.chart }} gets readings after their rows were scored
      description: They are left out. Raise the chart's lateness, or correct the source's clock.
      runbook_url: docs/runbook.md#spcmonreadingslate

  # Over 10%. A stopped machine's instruments may be without power.
  - alert: SpcmonReadingsBad
    expr: |-
      sum by (namespace, job, chart, reason) (increase(spcmon_readings_lost_total{reason=~"bad_quality"}[30m])) >= 10
        > on (namespace, job, chart) group_left 0.1 * (
          sum by (namespace, job, chart) (increase(spcmon_readings_total[30m]))
          + sum by (namespace, job, chart) (increase(spcmon_messages_total{outcome=~"scored|unscored"}[30m]))
        )
        and on (namespace, job, chart, reason) increase(spcmon_readings_lost_total{reason=~"bad_quality"}[10m]) > 0
      unless on (namespace, job, chart) max by (namespace, job, chart) (last_over_time(spcmon_off[30m])) == 1
    for: 15m
    labels:
      severity: warning
    annotations:
      summary: Chart {{ .Labels.chart }} gets readings of bad quality
      description: They count as missing. Check the gateway's link to its devices, and good_quality.
      runbook_url: docs/runbook.md#spcmonreadingsbad

  # The readings are still scored, but at their stream's time and not at their own.
  - alert: SpcmonClockWrong
    expr: sum by (namespace, job, chart) (increase(spcmon_readings_retimed_total[10m])) > 0
    for: 15m
    labels:
      severity: warning
    annotations:
      summary: Chart {{ .Labels.chart }} has a tag whose clock is wrong
      description: The log names the stream and the tag. Correct the clock of its source.
      runbook_url: docs/runbook.md#spcmonclockwrong

  # Kafka keeps no order between partitions, so single tags cannot be made into whole rows.
  - alert: SpcmonTagsScattered
    expr: |-
      sum by (namespace, job, chart) (increase(spcmon_scattered_messages_total[10m])) > 0
      and on (namespace, job, chart) increase(spcmon_readings_total[10m]) > 0
    for: 15m
    labels:
      severity: warning
    annotations:
      summary: Chart {{ .Labels.chart }} gets one machine's tags on several partitions
      description: Its rows lack sensors. Key the messages by machine, or give the topic one partition.
      runbook_url: docs/runbook.md#spcmontagsscattered

  # Three in a row, or a quarter of the last hour's and going on. Learning and off do not count.
  - alert: SpcmonStreamUnscored
    expr: |-
      max by (namespace, job, chart, stream) (last_over_time(spcmon_unscored_streak[5m])) >= 3
      or
      sum by (namespace, job, chart, stream) (increase(spcmon_unscored_total{reason!~"learning|settling|off"}[1h])) >= 10
        > 0.25 * sum by (namespace, job, chart, stream) (increase(spcmon_observations_total[1h]))
        and on (namespace, job, chart, stream) increase(spcmon_unscored_total{reason!~"learning|settling|off"}[8m]) > 0
    for: 10m
    labels:
      severity: warning
    annotations:
      summary: '{{ .Labels.chart }}/{{ .Labels.stream }} cannot be scored'
      description: Messages arrive but get no statistic. spcmon_unscored_total has the reason.
      runbook_url: docs/runbook.md#spcmonstreamunscored

  # A stream that has never spoken cannot go silent: a wrong topic would otherwise look healthy.
  - alert: SpcmonChartEmpty
    expr: max by (namespace, job, chart) (max_over_time(spcmon_streams[5m])) == 0
    for: 30m
    labels:
      severity: warning
    annotations:
      summary: Chart {{ .Labels.chart }} watches no stream
      description: No instance has accepted a message for this chart, or all its streams have expired.
      runbook_url: docs/runbook.md#spcmonchartempty

  # The count is checkpointed, so a restart or a move shows no increase.
  - alert: SpcmonFitFailed
    expr: max by (namespace, job, chart, stream) (increase(spcmon_refit_failures_total[1h])) > 0
    for: 0s
    labels:
      severity: warning
    annotations:
      summary: '{{ .Labels.chart }}/{{ .Labels.stream }}: a fit has failed'
      description: The stream keeps its earlier chart, or is still learning. The log has the cause.
      runbook_url: docs/runbook.md#spcmonfitfailed

  # Fires for 15 minutes after the last one.
  - alert: SpcmonMessagesRejected
    expr: time() - max by (namespace, job, chart, reason) (last_over_time(spcmon_last_rejected_timestamp_seconds[15m])) < 900
    for: 0s
    labels:
      severity: warning
    annotations:
      summary: 'Chart {{ .Labels.chart }} rejects messages: {{ .Labels.reason }}'
      description: They are not scored. The dead-letter topic has each, with its reason, origin and bytes.
      runbook_url: docs/runbook.md#spcmonmessagesrejected

  # Fires for an hour. It mostly happens in a process's first second.
  - alert: SpcmonOffsetsSkipped
    expr: time() - max by (namespace, job, topic) (last_over_time(spcmon_last_offset_reset_timestamp_seconds[1h])) < 3600
    for: 0s
    labels:
      severity: warning
    annotations:
      summary: Messages of {{ .Labels.topic }} were lost before they were read
      description: An offset was out of range, so an alarm in that stretch was missed.
      runbook_url: docs/runbook.md#spcmonoffsetsskipped
- name: spcmon-daemon
  rules:
  # A backlog that shrinks is being caught up on, and does not fire.
  - alert: SpcmonLagGrowing
    expr: |-
      sum by (namespace, job, topic) (max by (namespace, job, topic, partition) (last_over_time(spcmon_consumer_lag_messages[3m]))) > 1000
        > sum by (namespace, job, topic) (max by (namespace, job, topic, partition) (last_over_time(spcmon_consumer_lag_messages[3m] offset 5m)))
    for: 15m
    labels:
      severity: warning
    annotations:
      summary: spcmon is falling behind on {{ .Labels.topic }}
      description: The backlog has grown for 15 minutes, so alarms come ever later.
      runbook_url: docs/runbook.md#spcmonlaggrowing

  # Any one instance is enough: it may be the only one.
  - alert: SpcmonBrokerUnreachable
    expr: min by (namespace, job) (max_over_time(spcmon_broker_reachable[1m])) == 0
    for: 2m
    labels:
      severity: critical
    annotations:
      summary: spcmon cannot reach Kafka
      description: An instance is cut off from the broker, and scores nothing. It keeps trying.
      runbook_url: docs/runbook.md#spcmonbrokerunreachable

  # The broker answers, but not for this topic.
  - alert: SpcmonTopicUnavailable
    expr: min by (namespace, job, topic) (max_over_time(spcmon_topic_available[2m])) == 0
    for: 5m
    labels:
      severity: critical
    annotations:
      summary: Topic {{ .Labels.topic }} is missing or forbidden
      description: The charts that need it score nothing. The log and the status page say which it is.
      runbook_url: docs/runbook.md#spcmontopicunavailable

  # The daemon asks every few seconds while a topic waits for a schema, and at no other time.
  - alert: SpcmonRegistryUnavailable
    expr: sum by (namespace, job) (increase(spcmon_schema_registry_failures_total[2m])) > 0
    for: 5m
    labels:
      severity: critical
    annotations:
      summary: spcmon cannot fetch a schema from the Schema Registry
      description: A topic is on hold, and its charts score nothing. The status page says which, and why.
      runbook_url: docs/runbook.md#spcmonregistryunavailable

  # A stuck loop still serves its last values, which look like a calm plant.
  - alert: SpcmonNotScoring
    expr: |-
      max by (namespace, job, instance) (max_over_time(spcmon_ready[2m])) == 0
      unless on (namespace, job, instance) max_over_time(spcmon_broker_reachable[2m]) == 0
    for: 5m
    labels:
      severity: critical
    annotations:
      summary: spcmon at {{ .Labels.instance }} is up but not scoring
      description: It reaches Kafka, but its loop is stuck or cannot get ready. /readyz says why.
      runbook_url: docs/runbook.md#spcmonnotscoring

  # Lag and readiness can look well while each checkpoint fails, as the messages are read again. The age
  # outlasts those attempts. An outage of the broker has its own alert.
  - alert: SpcmonNotCommitting
    expr: |-
      max by (namespace, job, instance) (spcmon_uncommitted_seconds - spcmon_checkpoint_interval_seconds) > 120
      unless on (namespace, job, instance) min_over_time(spcmon_broker_reachable[2m]) == 0
    for: 3m
    labels:
      severity: critical
    annotations:
      summary: spcmon at {{ .Labels.instance }} cannot commit its work
      description: Messages are scored, but their events and state do not reach Kafka. The log says why.
      runbook_url: docs/runbook.md#spcmonnotcommitting

  # The daemon aborts its own within a minute. Each instance sees the same, so this is one alert.
  - alert: SpcmonTransactionStuck
    expr: max by (namespace, job, topic) (last_over_time(spcmon_stable_offset_stuck_seconds[2m])) > 120
    for: 3m
    labels:
      severity: critical
    annotations:
      summary: An open transaction holds up the readers of {{ .Labels.topic }}
      description: Readers of committed records get nothing past it, and their lag does not show that.
      runbook_url: docs/runbook.md#spcmontransactionstuck

  # The gauge stays 0 until a reload succeeds.
  - alert: SpcmonReloadFailed
    expr: min by (namespace, job) (spcmon_last_reload_successful) == 0
    for: 2m
    labels:
      severity: warning
    annotations:
      summary: spcmon could not reload its settings or models
      description: The earlier models still run, but the next restart will fail.
      runbook_url: docs/runbook.md#spcmonreloadfailed

  # An instance that runs but cannot be scraped keeps its streams, and their alarms go unseen.
  - alert: SpcmonInstanceDown
    expr: max by (namespace, job, instance) (up) == 0 and on (namespace, job) spcmon_build_info
    for: 5m
    labels:
      severity: warning
    annotations:
      summary: spcmon at {{ .Labels.instance }} cannot be scraped
      description: Other instances are up. If this one still runs, the alarms of its streams are unseen.
      runbook_url: docs/runbook.md#spcmoninstancedown

  # No instance at all; or, where there are several deployments, none of one that ran an hour ago.
  - alert: SpcmonAbsent
    expr: |-
      absent(spcmon_build_info)
      or
      max by (namespace, job) (last_over_time(spcmon_build_info[1h]))
        unless on (namespace, job) spcmon_build_info
        and on () spcmon_build_info
    for: 3m
    labels:
      severity: critical
    annotations:
      summary: spcmon is not running, or cannot be scraped
      description: No alarm can be raised until it is back.
      runbook_url: docs/runbook.md#spcmonabsent

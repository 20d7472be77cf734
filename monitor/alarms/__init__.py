"""Who is paged, and when. Readings and statistics go in; raised, escalated and cleared come out.

`change` watches each sensor's `channels` against a `baseline`. `state_machine` joins what it finds to the
evidence of a chart's statistics. docs/alarms.md explains the rule.
"""

# promtool test rules alerts.test.yml
# Each case has series that must fire its alert, beside similar ones that must not.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - series: 'up{job="tickhawk", instance="a"}'
        values: 1 0 1 0 0
      - series: 'up{job="other", instance="b"}'
        values: 0x4
    alert_rule_test:
      - {alertname: TickhawkDown, eval_time: 1m, exp_alerts: []}
      - alertname: TickhawkDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, job: tickhawk, instance: a}
            exp_annotations:
              summary: "a does not answer scrapes."

  - interval: 1m
    input_series:
      - series: 'tickhawk_feed_up{source="lost"}'
        values: 1 0x5
      - series: 'tickhawk_feed_up{source="blinked"}'
        values: 1 1 0 1 0 1
    alert_rule_test:
      - {alertname: TickhawkFeedDown, eval_time: 2m, exp_alerts: []}
      - alertname: TickhawkFeedDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, source: lost}
            exp_annotations:
              summary: "lost is not connected."

  - interval: 1m
    input_series:
      - series: 'tickhawk_ticks_received_total{instance="a"}'
        values: 0+100x5 500x15
      - series: 'tickhawk_ready{instance="a"}'
        values: 1x20
      - series: 'tickhawk_ticks_received_total{instance="busy"}'
        values: 0+100x20
      - series: 'tickhawk_ready{instance="busy"}'
        values: 1x20
      - series: 'tickhawk_ticks_received_total{instance="disconnected"}'
        values: 0x20
      - series: 'tickhawk_ready{instance="disconnected"}'
        values: 0x20
    alert_rule_test:
      - {alertname: TickhawkFeedSilent, eval_time: 12m, exp_alerts: []}
      - alertname: TickhawkFeedSilent
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: "a is connected, but no ticks come."

  - interval: 1m
    input_series:
      - series: 'tickhawk_ticks_dropped_total{instance="a", reason="overload"}'
        values: 0 0 0 7 7
      - series: 'tickhawk_ticks_dropped_total{instance="a", reason="filtered"}'
        values: 0+100x4
    alert_rule_test:
      - {alertname: TickhawkOverloaded, eval_time: 2m, exp_alerts: []}
      - alertname: TickhawkOverloaded
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, reason: overload}
            exp_annotations:
              summary: "a is losing ticks to a limit: overload."

  - interval: 1m
    input_series:
      - series: 'tickhawk_ticks_received_total'
        values: 0+1000x10
      - series: 'tickhawk_ticks_dropped_total{reason="malformed"}'
        values: 0+20x10
      - series: 'tickhawk_ticks_dropped_total{reason="late"}'
        values: 0+5x10
      - series: 'tickhawk_ticks_dropped_total{reason="filtered"}'
        values: 0+500x10
    alert_rule_test:
      - {alertname: TickhawkBadTicks, eval_time: 4m, exp_alerts: []}
      - alertname: TickhawkBadTicks
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, reason: malformed}
            exp_annotations:
              summary: "Over 1% of ticks are dropped as malformed."

  - interval: 1m
    input_series:
      - series: 'tickhawk_incidents_total{instance="a", kind="checkpoint_failed"}'
        values: 0 0 0 1 1
      - series: 'tickhawk_incidents_total{instance="a", kind="evicted"}'
        values: 0+1x4
    alert_rule_test:
      - {alertname: TickhawkWritesFailing, eval_time: 2m, exp_alerts: []}
      - alertname: TickhawkWritesFailing
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, kind: checkpoint_failed}
            exp_annotations:
              summary: "a could not write or publish: checkpoint_failed."

  - interval: 1m
    input_series:
      - series: 'tickhawk_refits_total{instance="a", outcome="ok"}'
        values: 0+8x10
      - series: 'tickhawk_refits_total{instance="a", outcome="failed"}'
        values: 0+2x10
      - series: 'tickhawk_refits_total{instance="b", outcome="ok"}'
        values: 0+80x10
      - series: 'tickhawk_refits_total{instance="b", outcome="failed"}'
        values: 0+2x10
    alert_rule_test:
      - {alertname: TickhawkRefitsFailing, eval_time: 4m, exp_alerts: []}
      - alertname: TickhawkRefitsFailing
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: "Over 10% of refits fail on a."

  - interval: 1m
    input_series:
      - series: 'tickhawk_flag{symbol="BUSY", flag="stale_fit"}'
        values: 1x15
      - series: 'tickhawk_events_total{symbol="BUSY", type="trade"}'
        values: 0+50x15
      - series: 'tickhawk_flag{symbol="QUIET", flag="stale_fit"}'
        values: 1x15
      - series: 'tickhawk_events_total{symbol="QUIET", type="trade"}'
        values: 300x15
    alert_rule_test:
      - {alertname: TickhawkStaleFit, eval_time: 9m, exp_alerts: []}
      - alertname: TickhawkStaleFit
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, symbol: BUSY, flag: stale_fit}
            exp_annotations:
              summary: "BUSY has events, but its model is not being refitted."

  - interval: 1m
    input_series:
      - series: 'tickhawk_log_likelihood_gain{symbol="POOR"}'
        values: -0.2+0x35
      - series: 'tickhawk_log_likelihood_gain{symbol="POISSON"}'
        values: -0.001+0x35
    alert_rule_test:
      - {alertname: TickhawkPoorFit, eval_time: 29m, exp_alerts: []}
      - alertname: TickhawkPoorFit
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: info, symbol: POOR}
            exp_annotations:
              summary: "The model of POOR predicts worse than a constant rate."

  - interval: 1m
    input_series:
      - series: 'tickhawk_branching_ratio_floor{symbol="HOT"}'
        values: 0.95+0x10
      - series: 'tickhawk_branching_ratio_lower{symbol="HOT"}'
        values: 0.92+0x10
      - series: 'tickhawk_branching_ratio_floor{symbol="DRIFTING"}'
        values: 0.1+0x10
      - series: 'tickhawk_branching_ratio_lower{symbol="DRIFTING"}'
        values: 0.92+0x10
      - series: 'tickhawk_branching_ratio_floor{symbol="UNSURE"}'
        values: 0.95+0x10
      - series: 'tickhawk_branching_ratio_lower{symbol="UNSURE"}'
        values: 0.5+0x10
    alert_rule_test:
      - {alertname: TickhawkNearCritical, eval_time: 4m, exp_alerts: []}
      - alertname: TickhawkNearCritical
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: info, symbol: HOT}
            exp_annotations:
              summary: "The floor of the branching ratio of HOT is 0.9 or more."

  - interval: 1m
    input_series:
      - series: 'tickhawk_bursts_total{symbol="NEWS"}'
        values: 0 0 0 0 1
      - series: 'tickhawk_bursts_total{symbol="CALM"}'
        values: 3x4
    alert_rule_test:
      - {alertname: TickhawkBurst, eval_time: 3m, exp_alerts: []}
      - alertname: TickhawkBurst
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: info, symbol: NEWS}
            exp_annotations:
              summary: "NEWS had a burst that its model cannot explain."

  - interval: 1m
    input_series:
      - series: 'tickhawk_flag{symbol="DEAD", flag="stale_feed"}'
        values: 0 1x10
      - series: 'tickhawk_flag{symbol="PAUSING", flag="stale_feed"}'
        values: 0 1 0 1 0 1 0
      - series: 'tickhawk_flag{symbol="THIN", flag="too_few_events"}'
        values: 1x10
      - series: 'tickhawk_flag{symbol="LATE", flag="dropping_ticks"}'
        values: 1x10
      - series: 'tickhawk_flag{symbol="ONCE", flag="dropping_ticks"}'
        values: 0 0 0 0 0 1 1 0
      - series: 'tickhawk_flag{symbol="SKIPS", flag="gappy_feed"}'
        values: 1x10
      - series: 'tickhawk_flag{symbol="TWICE", flag="doubled_ticks"}'
        values: 1x10
    alert_rule_test:
      - {alertname: TickhawkStaleSymbol, eval_time: 2m, exp_alerts: []}
      - alertname: TickhawkStaleSymbol
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, symbol: DEAD, flag: stale_feed}
            exp_annotations:
              summary: "The ticks of DEAD have stopped, or come late."
      - {alertname: TickhawkFaultySymbol, eval_time: 4m, exp_alerts: []}
      - alertname: TickhawkFaultySymbol
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, symbol: LATE, flag: dropping_ticks}
            exp_annotations:
              summary: "The figures of LATE rest on a faulty feed: dropping_ticks."
          - exp_labels: {severity: warning, symbol: SKIPS, flag: gappy_feed}
            exp_annotations:
              summary: "The figures of SKIPS rest on a faulty feed: gappy_feed."
          - exp_labels: {severity: warning, symbol: TWICE, flag: doubled_ticks}
            exp_annotations:
              summary: "The figures of TWICE rest on a faulty feed: doubled_ticks."

  - interval: 1m
    input_series:
      - series: 'tickhawk_lag_seconds{symbol="OLD"}'
        values: 90000+0x10
      - series: 'tickhawk_lag_seconds{symbol="AHEAD"}'
        values: -3600+0x10
      - series: 'tickhawk_lag_seconds{symbol="CAUGHT UP"}'
        values: 900 600 400 100 1 1 1 1
    alert_rule_test:
      - {alertname: TickhawkSymbolClockOff, eval_time: 4m, exp_alerts: []}
      - alertname: TickhawkSymbolClockOff
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, symbol: OLD}
            exp_annotations:
              summary: "The timestamps of OLD are over 5 minutes from the wall clock."
          - exp_labels: {severity: warning, symbol: AHEAD}
            exp_annotations:
              summary: "The timestamps of AHEAD are over 5 minutes from the wall clock."

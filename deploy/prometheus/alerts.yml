groups:
  - name: tickhawk-service
    rules:
      - alert: TickhawkDown
        expr: up{job="tickhawk"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes."

      - alert: TickhawkFeedDown
        expr: tickhawk_feed_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.source }} is not connected."

      # For a market that closes, mute this outside its hours.
      - alert: TickhawkFeedSilent
        expr: >
          increase(tickhawk_ticks_received_total[5m]) == 0
          and on (job, instance) tickhawk_ready == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is connected, but no ticks come."

      - alert: TickhawkOverloaded
        expr: increase(tickhawk_ticks_dropped_total{reason=~"overload|symbol_limit"}[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is losing ticks to a limit: {{ $labels.reason }}."

      # Left out are the drops that a healthy feed has too, and those of the alert above.
      - alert: TickhawkBadTicks
        expr: >
          rate(tickhawk_ticks_dropped_total{
            reason!~"filtered|fill|duplicate|retained|stale|snapshot|off_book|outside_session|outside_span|not_allowed|overload|symbol_limit"
          }[5m])
          / ignoring (reason) group_left rate(tickhawk_ticks_received_total[5m]) > 0.01
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Over 1% of ticks are dropped as {{ $labels.reason }}."

      - alert: TickhawkWritesFailing
        expr: >
          increase(tickhawk_incidents_total{
            kind=~"checkpoint_failed|record_failed|report_dropped"
          }[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} could not write or publish: {{ $labels.kind }}."

      - alert: TickhawkRefitsFailing
        expr: >
          rate(tickhawk_refits_total{outcome="failed"}[10m])
          / ignoring (outcome) sum without (outcome) (rate(tickhawk_refits_total[10m])) > 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Over 10% of refits fail on {{ $labels.instance }}."

  - name: tickhawk-symbols
    rules:
      # For a market that closes, mute this outside its hours.
      - alert: TickhawkStaleSymbol
        expr: tickhawk_flag{flag="stale_feed"} == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The ticks of {{ $labels.symbol }} have stopped, or come late."

      # The flag above leaves out a lag of over a day, and a clock that is ahead.
      - alert: TickhawkSymbolClockOff
        expr: abs(tickhawk_lag_seconds) > 300
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The timestamps of {{ $labels.symbol }} are over 5 minutes from the wall clock."

      - alert: TickhawkFaultySymbol
        expr: tickhawk_flag{flag=~"dropping_ticks|gappy_feed|doubled_ticks"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The figures of {{ $labels.symbol }} rest on a faulty feed: {{ $labels.flag }}."

  - name: tickhawk-model
    rules:
      # A symbol with no events has nothing to refit, so it does not count.
      - alert: TickhawkStaleFit
        expr: >
          tickhawk_flag{flag="stale_fit"} == 1
          and on (job, instance, symbol) increase(tickhawk_events_total[2m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.symbol }} has events, but its model is not being refitted."

      - alert: TickhawkPoorFit
        expr: tickhawk_log_likelihood_gain < -0.05
        for: 30m
        labels: {severity: info}
        annotations:
          summary: "The model of {{ $labels.symbol }} predicts worse than a constant rate."

      # The plain ratio alone would also fire whenever the baseline moves, as at an open.
      - alert: TickhawkNearCritical
        expr: tickhawk_branching_ratio_floor >= 0.9 and tickhawk_branching_ratio_lower >= 0.85
        for: 5m
        labels: {severity: info}
        annotations:
          summary: "The floor of the branching ratio of {{ $labels.symbol }} is 0.9 or more."

      - alert: TickhawkBurst
        expr: increase(tickhawk_bursts_total[2m]) > 0
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.symbol }} had a burst that its model cannot explain."

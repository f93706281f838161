# Each alert has an entry in docs/runbook.md. `critical` is meant to page; `warning` is not.
#
# A standby has the same metrics as an owner, some at zero and some left from when it last owned
# the market. So a rule either takes the best of a market's instances, or looks only at its owner.
groups:
  - name: lmpcast-ownership
    rules:
      - alert: LmpcastAbsent
        expr: absent(lmpcast_market_owned)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No lmpcast instance is being scraped.
          runbook: docs/runbook.md#lmpcastabsent

      # The look back keeps a market in view after its last instance has gone.
      - alert: LmpcastNoOwner
        expr: |
          max by (job, market) (last_over_time(lmpcast_market_owned[6h]))
            unless on (job, market) lmpcast_market_owned == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No instance owns {{ $labels.market }}.
          runbook: docs/runbook.md#lmpcastnoowner

      - alert: LmpcastSeveralOwners
        expr: sum by (job, market) (lmpcast_market_owned) > 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: More than one instance owns {{ $labels.market }}.
          runbook: docs/runbook.md#lmpcastseveralowners

      - alert: LmpcastNoStandby
        expr: count by (job, market) (lmpcast_market_stopped == 0) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Only one instance can serve {{ $labels.market }}.
          runbook: docs/runbook.md#lmpcastnostandby

      - alert: LmpcastInstanceDown
        expr: up{job="lmpcast"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."
          runbook: docs/runbook.md#lmpcastinstancedown

      - alert: LmpcastRestarting
        expr: |
          changes(process_start_time_seconds[30m]) >= 3
            and on (job, instance) last_over_time(lmpcast_market_info[30m])
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps restarting."
          runbook: docs/runbook.md#lmpcastrestarting

      - alert: LmpcastMarketStopped
        expr: lmpcast_market_stopped == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has given {{ $labels.market }} up."
          runbook: docs/runbook.md#lmpcastmarketstopped

  - name: lmpcast-forecasts
    rules:
      # The look back credits a new owner with the last run of one that is gone.
      - alert: LmpcastNoForecast
        expr: |
          time() - max by (job, market) (
            max_over_time(lmpcast_last_forecast_timestamp_seconds[10m])
          ) > 300
            and on (job, market) lmpcast_market_owned == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.market }} has an owner, but no recent forecast."
          runbook: docs/runbook.md#lmpcastnoforecast

      - alert: LmpcastRunsFailing
        expr: increase(lmpcast_failures_total{kind="run"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: A run of {{ $labels.market }} has failed.
          runbook: docs/runbook.md#lmpcastrunsfailing

      - alert: LmpcastForecastsLate
        expr: |
          histogram_quantile(0.9, sum by (job, market, le) (
            rate(lmpcast_forecast_latency_seconds_bucket[15m])
          )) > 60
        for: 20m
        labels: {severity: warning}
        annotations:
          summary: Forecasts of {{ $labels.market }} come over a minute after their scans.
          runbook: docs/runbook.md#lmpcastforecastslate

      - alert: LmpcastRunsCutShort
        expr: |
          sum by (job, market) (rate(lmpcast_forecasts_total{stopped_by="deadline"}[15m]))
            / sum by (job, market) (rate(lmpcast_forecasts_total[15m])) > 0.5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Most runs of {{ $labels.market }} end at the deadline.
          runbook: docs/runbook.md#lmpcastrunscutshort

      - alert: LmpcastSolverBusy
        expr: |
          sum by (job, market) (rate(lmpcast_dispatches_total{tier="solver"}[15m]))
            / sum by (job, market) (rate(lmpcast_dispatches_total[15m])) > 0.01
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Over 1 % of the dispatches of {{ $labels.market }} need the solver.
          runbook: docs/runbook.md#lmpcastsolverbusy

      # Fewer scores than this say little, as one interval's errors are much like the next's.
      - alert: LmpcastBandsTooNarrow
        expr: |
          lmpcast_forecast_coverage_ratio{band="0.9"} < 0.75
            and ignoring (band) lmpcast_intervals_scored_total >= 144
            and on (job, instance, market) lmpcast_market_owned == 1
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: The 90 % band of {{ $labels.market }} misses too many prices.
          runbook: docs/runbook.md#lmpcastbandstoonarrow

      - alert: LmpcastModelDrifted
        expr: lmpcast_model_error_ratio > 0.2
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: The model of {{ $labels.market }} is over 20 % from the recorded prices.
          runbook: docs/runbook.md#lmpcastmodeldrifted

      # By kind and not by item, so that a storm which opens many lines raises one alert.
      - alert: LmpcastGridDiffers
        expr: max by (job, market, kind) (lmpcast_findings) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The measurements of {{ $labels.market }} show a finding of the kind {{ $labels.kind }}.
          runbook: docs/runbook.md#lmpcastgriddiffers

  - name: lmpcast-inputs
    rules:
      # Offsets are found to be lost as a process starts, often before its first scrape, and
      # increase() does not see a count that is there from the first sample.
      - alert: LmpcastInputLost
        expr: |
          increase(lmpcast_failures_total{kind="offset"}[15m]) > 0
            or lmpcast_failures_total{kind="offset"} > 0
              and on (job, instance) time() - process_start_time_seconds < 900
        labels: {severity: critical}
        annotations:
          summary: Kafka deleted input of {{ $labels.market }} before it was read.
          runbook: docs/runbook.md#lmpcastinputlost

      - alert: LmpcastTelemetrySilent
        expr: lmpcast_telemetry_silent == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The telemetry of {{ $labels.market }} has stopped.
          runbook: docs/runbook.md#lmpcasttelemetrysilent

      - alert: LmpcastTelemetryOffTheClock
        expr: |
          abs(lmpcast_input_age_seconds{input="telemetry"}) > 900
            unless ignoring (input) lmpcast_telemetry_silent == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The newest scan of {{ $labels.market }} is dated far from the clock.
          runbook: docs/runbook.md#lmpcasttelemetryofftheclock

      - alert: LmpcastStaleInput
        expr: lmpcast_forecast_stale == 1 unless lmpcast_telemetry_silent == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Forecasts of {{ $labels.market }} rest on stale readings.
          runbook: docs/runbook.md#lmpcaststaleinput

      - alert: LmpcastWaitingForInput
        expr: lmpcast_waiting_for_input == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.market }} lacks the input for a run."
          runbook: docs/runbook.md#lmpcastwaitingforinput

      - alert: LmpcastRegistryUnavailable
        expr: lmpcast_registry_waiting == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.market }} reads no input while it waits for its Schema Registry."
          runbook: docs/runbook.md#lmpcastregistryunavailable

      - alert: LmpcastNetLoadRunningOut
        expr: lmpcast_missing_series > 0 and lmpcast_market_owned == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The net-load forecast of {{ $labels.market }} ends inside the horizon.
          runbook: docs/runbook.md#lmpcastnetloadrunningout

      - alert: LmpcastInputLagging
        expr: lmpcast_consumer_lag_messages > 1000
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.market }} is behind in reading its {{ $labels.input }}."
          runbook: docs/runbook.md#lmpcastinputlagging

      - alert: LmpcastReadingsSetAside
        expr: sum by (job, market, check) (increase(lmpcast_readings_set_aside_total[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: Readings of {{ $labels.market }} have failed the {{ $labels.check }} check.
          runbook: docs/runbook.md#lmpcastreadingssetaside

      # Not as a share: forecasts and schedules are too few to show beside the scans.
      - alert: LmpcastInputRejected
        expr: |
          sum by (job, market, reason) (
            increase(lmpcast_messages_rejected_total{reason!="doubtful"}[15m])
          ) > 0
        labels: {severity: warning}
        annotations:
          summary: Input of {{ $labels.market }} was rejected as {{ $labels.reason }}.
          runbook: docs/runbook.md#lmpcastinputrejected

  - name: lmpcast-upkeep
    rules:
      - alert: LmpcastBrokerFaults
        expr: increase(lmpcast_failures_total{kind="broker"}[2m]) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps losing Kafka."
          runbook: docs/runbook.md#lmpcastbrokerfaults

      - alert: LmpcastStateRebuilt
        expr: |
          increase(lmpcast_failures_total{kind="checkpoint"}[15m]) > 0
            or lmpcast_failures_total{kind="checkpoint"} > 0
              and on (job, instance) time() - process_start_time_seconds < 900
        labels: {severity: warning}
        annotations:
          summary: Part of the checkpoint of {{ $labels.market }} was lost, as its files have changed.
          runbook: docs/runbook.md#lmpcaststaterebuilt

      # Only the first instance to restore the market finds this, and it may be a standby by now.
      - alert: LmpcastItemsRenumbered
        expr: max by (job, market, kind) (lmpcast_renumbered_items) > 0
        labels: {severity: warning}
        annotations:
          summary: Some ids of {{ $labels.kind }} in {{ $labels.market }} now mean other items.
          runbook: docs/runbook.md#lmpcastitemsrenumbered

      - alert: LmpcastSnapshotNotSaved
        expr: increase(lmpcast_failures_total{kind="snapshot"}[10m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot save the dictionary of {{ $labels.market }}."
          runbook: docs/runbook.md#lmpcastsnapshotnotsaved

      - alert: LmpcastStateTopicNotCompacted
        expr: max by (job, market) (lmpcast_state_topic_uncompacted) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Retention can delete the last checkpoint of {{ $labels.market }}.
          runbook: docs/runbook.md#lmpcaststatetopicnotcompacted

      - alert: LmpcastOwnersEvicted
        expr: sum by (job, market) (increase(lmpcast_owners_evicted_total[30m])) > 3
        labels: {severity: warning}
        annotations:
          summary: The owners of {{ $labels.market }} keep falling silent.
          runbook: docs/runbook.md#lmpcastownersevicted

      - alert: LmpcastFilesChanged
        expr: lmpcast_files_changed == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has not loaded the new files of {{ $labels.market }}."
          runbook: docs/runbook.md#lmpcastfileschanged

      - alert: LmpcastInstancesDiffer
        expr: count by (job, market) (count by (job, market, version, setup) (lmpcast_market_info)) > 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: The instances of {{ $labels.market }} differ in release or files.
          runbook: docs/runbook.md#lmpcastinstancesdiffer

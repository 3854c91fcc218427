apiVersion: 1
groups:
- orgId: 1
  name: heatflex
  folder: heatflex
  interval: 1m
  rules:
  - uid: heatflex-silent
    title: Silent site
    condition: C
    data:
    - refId: A
      datasourceUid: heatflex-influxdb
      relativeTimeRange:
        from: 259200
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: heatflex-influxdb
        query: SELECT moving_average(max("online"), 3) FROM "quarter_hour" WHERE $timeFilter
          GROUP BY time(15m), "site" fill(0)
        rawQuery: true
        resultFormat: time_series
        alias: $tag_site
        intervalMs: 1000
        maxDataPoints: 43200
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        type: reduce
        expression: A
        reducer: last
        settings:
          mode: dropNN
        datasource:
          type: __expr__
          uid: __expr__
        intervalMs: 1000
        maxDataPoints: 43200
        refId: B
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: lt
            params:
            - 0.1
        datasource:
          type: __expr__
          uid: __expr__
        intervalMs: 1000
        maxDataPoints: 43200
        refId: C
    for: 2m
    noDataState: Alerting
    execErrState: Error
    isPaused: false
    labels:
      severity: critical
    annotations:
      summary: '{{ if $labels.site }}Site {{ $labels.site }} has sent no measurements
        for half an hour.{{ else }}InfluxDB does not answer, or holds no site: no
        plant is being watched.{{ end }}'
      description: '{{ if $labels.site }}Run `heatflex status` at the site. If its
        agents are well, check the way to InfluxDB: points wait in the spool meanwhile.
        If they are not, the plant''s own thermostat serves the building and the reserves
        are not delivered: tell the aggregator.{{ else }}Check that InfluxDB runs,
        and that the data source''s token may read it. If the error is about a file
        limit, raise InfluxDB 3 Core''s --query-file-limit. The plants run on, and
        their points wait in their spools.{{ end }}'
  - uid: heatflex-cold
    title: Cold tank
    condition: C
    data:
    - refId: A
      datasourceUid: heatflex-influxdb
      relativeTimeRange:
        from: 3600
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: heatflex-influxdb
        query: SELECT last("below_band_k") FROM "quarter_hour" WHERE $timeFilter GROUP
          BY "site"
        rawQuery: true
        resultFormat: time_series
        alias: $tag_site
        intervalMs: 1000
        maxDataPoints: 43200
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        type: reduce
        expression: A
        reducer: last
        settings:
          mode: dropNN
        datasource:
          type: __expr__
          uid: __expr__
        intervalMs: 1000
        maxDataPoints: 43200
        refId: B
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: gt
            params:
            - 1.0
        datasource:
          type: __expr__
          uid: __expr__
        intervalMs: 1000
        maxDataPoints: 43200
        refId: C
    for: 2m
    noDataState: OK
    execErrState: KeepLast
    isPaused: false
    labels:
      severity: critical
    annotations:
      summary: Site {{ $labels.site }} has a tank more than 1 K below its lower limit.
      description: 'Check that the compressor runs and shows no fault. If it runs
        at full power, demand exceeds the heat pump: start the backup heat. If it
        does not, switch the plant to local and read the site''s Operations dashboard.'
  - uid: heatflex-rooms
    title: Cold room
    condition: C
    data:
    - refId: A
      datasourceUid: heatflex-influxdb
      relativeTimeRange:
        from: 3600
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: heatflex-influxdb
        query: SELECT last("room_below_band_k") FROM "quarter_hour" WHERE $timeFilter
          GROUP BY "site"
        rawQuery: true
        resultFormat: time_series
        alias: $tag_site
        intervalMs: 1000
        maxDataPoints: 43200
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        type: reduce
        expression: A
        reducer: last
        settings:
          mode: dropNN
        datasource:
          type: __expr__
          uid: __expr__
        intervalMs: 1000
        maxDataPoints: 43200
        refId: B
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: gt
            params:
            - 1.0
        datasource:
          type: __expr__
          uid: __expr__
        intervalMs: 1000
        maxDataPoints: 43200
        refId: C
    for: 2m
    noDataState: OK
    execErrState: KeepLast
    isPaused: false
    labels:
      severity: critical
    annotations:
      summary: Site {{ $labels.site }} has a room more than 1 K below its band (above
        it, if the site cools).
      description: 'heatflex gives no offset that makes this worse. If the tank is
        in its band, look at the room: a window, a valve, its control''s own set point,
        or the sensor.'
  - uid: heatflex-warm
    title: Chilled water too warm
    condition: C
    data:
    - refId: A
      datasourceUid: heatflex-influxdb
      relativeTimeRange:
        from: 3600
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: heatflex-influxdb
        query: SELECT last("above_band_k") FROM "quarter_hour" WHERE $timeFilter GROUP
          BY "site"
        rawQuery: true
        resultFormat: time_series
        alias: $tag_site
        intervalMs: 1000
        maxDataPoints: 43200
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        type: reduce
        expression: A
        reducer: last
        settings:
          mode: dropNN
        datasource:
          type: __expr__
          uid: __expr__
        intervalMs: 1000
        maxDataPoints: 43200
        refId: B
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: gt
            params:
            - 1.0
        datasource:
          type: __expr__
          uid: __expr__
        intervalMs: 1000
        maxDataPoints: 43200
        refId: C
    for: 2m
    noDataState: OK
    execErrState: KeepLast
    isPaused: false
    labels:
      severity: critical
    annotations:
      summary: Site {{ $labels.site }} cools, and has a tank more than 1 K above its
        upper limit.
      description: Check that the chiller runs and shows no fault, and that its condenser
        gets air or water. If it runs at full power, the cooling demand exceeds it.
        If it does not, switch the plant to local and read the site's Operations dashboard.
  - uid: heatflex-freezing
    title: Chilled water near freezing
    condition: C
    data:
    - refId: A
      datasourceUid: heatflex-influxdb
      relativeTimeRange:
        from: 3600
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: heatflex-influxdb
        query: SELECT last("freezing_margin_k") FROM "quarter_hour" WHERE $timeFilter
          GROUP BY "site"
        rawQuery: true
        resultFormat: time_series
        alias: $tag_site
        intervalMs: 1000
        maxDataPoints: 43200
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        type: reduce
        expression: A
        reducer: last
        settings:
          mode: dropNN
        datasource:
          type: __expr__
          uid: __expr__
        intervalMs: 1000
        maxDataPoints: 43200
        refId: B
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: lt
            params:
            - 0.5
        datasource:
          type: __expr__
          uid: __expr__
        intervalMs: 1000
        maxDataPoints: 43200
        refId: C
    for: 2m
    noDataState: OK
    execErrState: KeepLast
    isPaused: false
    labels:
      severity: critical
    annotations:
      summary: Site {{ $labels.site }} has a tank sensor within 0.5 K of the chiller's
        cut-out.
      description: Stop the chiller if it still runs. Check the flow through its evaporator,
        its frost protection and the tank's lowest sensor.
  - uid: heatflex-score
    title: Low score
    condition: C
    data:
    - refId: A
      datasourceUid: heatflex-influxdb
      relativeTimeRange:
        from: 43200
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: heatflex-influxdb
        query: SELECT last("rolling_score") - last("qualifying_score") FROM "hour"
          WHERE $timeFilter GROUP BY "site" fill(0.75)
        rawQuery: true
        resultFormat: time_series
        alias: $tag_site
        intervalMs: 1000
        maxDataPoints: 43200
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        type: reduce
        expression: A
        reducer: last
        settings:
          mode: dropNN
        datasource:
          type: __expr__
          uid: __expr__
        intervalMs: 1000
        maxDataPoints: 43200
        refId: B
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: lt
            params:
            - 0
        datasource:
          type: __expr__
          uid: __expr__
        intervalMs: 1000
        maxDataPoints: 43200
        refId: C
    for: 2m
    noDataState: OK
    execErrState: KeepLast
    isPaused: false
    labels:
      severity: warning
    annotations:
      summary: Site {{ $labels.site }} has a 20-hour score below what its product
        takes to qualify.
      description: 'Below the product''s staying_score it loses its qualification.
        Zoom in on its electric power: if that swings or lags, try other tracker gains
        with `heatflex validate`; if it runs into a limit, lower reserve.max_kw.'
  - uid: heatflex-offer
    title: Missed offer
    condition: C
    data:
    - refId: A
      datasourceUid: heatflex-influxdb
      relativeTimeRange:
        from: 3600
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: heatflex-influxdb
        query: SELECT last("no_offer") FROM "quarter_hour" WHERE $timeFilter GROUP
          BY "site"
        rawQuery: true
        resultFormat: time_series
        alias: $tag_site
        intervalMs: 1000
        maxDataPoints: 43200
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        type: reduce
        expression: A
        reducer: last
        settings:
          mode: dropNN
        datasource:
          type: __expr__
          uid: __expr__
        intervalMs: 1000
        maxDataPoints: 43200
        refId: B
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: gt
            params:
            - 0
        datasource:
          type: __expr__
          uid: __expr__
        intervalMs: 1000
        maxDataPoints: 43200
        refId: C
    for: 2m
    noDataState: OK
    execErrState: KeepLast
    isPaused: false
    labels:
      severity: warning
    annotations:
      summary: Site {{ $labels.site }} made no offer for the running market day.
      description: The building is served, but earns nothing. On the site's Operations
        dashboard, see what the bidder and the tso agent said when the offer was due,
        and cure it before the next.
  - uid: heatflex-undelivered
    title: Reserve not delivered
    condition: C
    data:
    - refId: A
      datasourceUid: heatflex-influxdb
      relativeTimeRange:
        from: 7200
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: heatflex-influxdb
        query: SELECT sum("undelivered") FROM "quarter_hour" WHERE $timeFilter GROUP
          BY "site"
        rawQuery: true
        resultFormat: time_series
        alias: $tag_site
        intervalMs: 1000
        maxDataPoints: 43200
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        type: reduce
        expression: A
        reducer: last
        settings:
          mode: dropNN
        datasource:
          type: __expr__
          uid: __expr__
        intervalMs: 1000
        maxDataPoints: 43200
        refId: B
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: gt
            params:
            - 2
        datasource:
          type: __expr__
          uid: __expr__
        intervalMs: 1000
        maxDataPoints: 43200
        refId: C
    for: 2m
    noDataState: OK
    execErrState: KeepLast
    isPaused: false
    labels:
      severity: warning
    annotations:
      summary: Site {{ $labels.site }} did not deliver its reserve in three quarter-hours
        of the last two hours.
      description: Tell the aggregator, if your contract asks for it. On the site's
        page, a reserve that was withdrawn points to the tank or the forecast; one
        that was not, to the tracker or the connection to the plant.
  - uid: heatflex-drift
    title: Drift
    condition: C
    data:
    - refId: A
      datasourceUid: heatflex-influxdb
      relativeTimeRange:
        from: 3600
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: heatflex-influxdb
        query: SELECT last("drifts") FROM "twin" WHERE $timeFilter GROUP BY "site"
        rawQuery: true
        resultFormat: time_series
        alias: $tag_site
        intervalMs: 1000
        maxDataPoints: 43200
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        type: reduce
        expression: A
        reducer: last
        settings:
          mode: dropNN
        datasource:
          type: __expr__
          uid: __expr__
        intervalMs: 1000
        maxDataPoints: 43200
        refId: B
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: gt
            params:
            - 0
        datasource:
          type: __expr__
          uid: __expr__
        intervalMs: 1000
        maxDataPoints: 43200
        refId: C
    for: 2m
    noDataState: OK
    execErrState: KeepLast
    isPaused: false
    labels:
      severity: warning
    annotations:
      summary: Site {{ $labels.site }} no longer behaves like its twin.
      description: The Twin dashboard names the sign. For a falling COP, have the
        refrigerant, the source and the heat exchangers checked. For a sensor, compare
        it with its neighbours and replace it.
  - uid: heatflex-cycling
    title: Short cycling
    condition: C
    data:
    - refId: A
      datasourceUid: heatflex-influxdb
      relativeTimeRange:
        from: 10800
        to: 0
      model:
        refId: A
        datasource:
          type: influxdb
          uid: heatflex-influxdb
        query: SELECT sum("short_cycles") FROM "quarter_hour" WHERE $timeFilter GROUP
          BY "site"
        rawQuery: true
        resultFormat: time_series
        alias: $tag_site
        intervalMs: 1000
        maxDataPoints: 43200
    - refId: B
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        type: reduce
        expression: A
        reducer: last
        settings:
          mode: dropNN
        datasource:
          type: __expr__
          uid: __expr__
        intervalMs: 1000
        maxDataPoints: 43200
        refId: B
    - refId: C
      datasourceUid: __expr__
      relativeTimeRange:
        from: 0
        to: 0
      model:
        type: threshold
        expression: B
        conditions:
        - evaluator:
            type: gt
            params:
            - 1
        datasource:
          type: __expr__
          uid: __expr__
        intervalMs: 1000
        maxDataPoints: 43200
        refId: C
    for: 2m
    noDataState: OK
    execErrState: KeepLast
    isPaused: false
    labels:
      severity: critical
    annotations:
      summary: Site {{ $labels.site }} broke its compressor's minimum on or off time
        twice in three hours.
      description: This wears the compressor out. heatflex keeps the minimum times,
        so look for cut-outs in the heat pump's fault log, for too little flow, and
        for a second controller that switches it.

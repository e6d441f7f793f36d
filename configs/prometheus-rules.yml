# Name this file under rule_files, and scrape --monitor as a job called rtproc.
groups:
  - name: rtproc
    rules:
      - alert: RtprocUnreachable
        expr: up{job="rtproc"} == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "rtproc on {{ $labels.instance }} does not answer"}
      - alert: RtprocNoData
        expr: rtproc_up == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "No epochs from {{ $labels.instance }} {{ $labels.station }}"}
      - alert: RtprocAlarm
        expr: rtproc_alarm_open{alarm!="no_data"} == 1
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.alarm }} on {{ $labels.instance }} {{ $labels.station }}"}
      - alert: RtprocSourceFlapping
        expr: increase(rtproc_source_reconnections_total[30m]) + increase(rtproc_source_failed_attempts_total[30m]) > 5
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.source }} keeps dropping"}
      - alert: RtprocDamagedData
        expr: increase(rtproc_source_errors_total[10m]) > 30
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.source }} sends damaged frames; check its cable and baud rate"}

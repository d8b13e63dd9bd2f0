# Alert rules for Prometheus. They expect the scrape job to be named "larder".
groups:
  - name: larder-server
    rules:
      - alert: LarderUnreachable
        expr: up{job="larder"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The console at {{ $labels.instance }} cannot be scraped."
          description: "The cache may still serve. Check the console, and the scraper's token."

      - alert: LarderProcessDown
        expr: larder_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "The {{ $labels.process }} is down or not ready."
          description: "Read its log."

      - alert: LarderProcessRestarts
        expr: resets(larder_process_uptime_seconds[30m]) >= 3
        labels: { severity: warning }
        annotations:
          summary: "The {{ $labels.process }} keeps restarting."
          description: "Read its log, and the kernel's for an out-of-memory kill."

      - alert: LarderDiskOff
        expr: larder_disk_failed == 1
        labels: { severity: critical }
        annotations:
          summary: "An error has turned the disk tier off."
          description: "Memory keeps serving. Check the disk at disk.path, then restart the dataplane."

      - alert: LarderDiskErrors
        expr: increase(larder_disk_errors_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "Reads or writes of the disk tier fail."
          description: "Read the dataplane's log and the kernel's, and check the disk at disk.path."

      - alert: LarderSnapshotFailing
        expr: larder_snapshot_failing == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "A snapshot could not be written."
          description: "Check the free space and the permissions of the snapshots folder."

      - alert: LarderCertificateEnding
        expr: larder_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels: { severity: warning }
        annotations:
          summary: "tls.certificate ends within 14 days."
          description: "Put a new pair at tls.certificate and tls.key. It needs no restart."

      - alert: LarderWorkerBusy
        expr: rate(larder_worker_cpu_seconds_total[5m]) > 0.9
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Worker {{ $labels.worker }} uses all of its core."
          description: "Raise dataplane.workers, or give the busiest tenant a rate."

      - alert: LarderServerConnections
        expr: sum without (worker) (larder_worker_connections) > 0.9 * larder_server_connections_limit
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The server is near its limit of connections."
          description: "Raise limits.max_connections, and the limit on open files."

      - alert: LarderLoginsFailing
        expr: rate(larder_gateway_refusals_total{kind=~"denied|server"}[5m]) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "More than one login a second is refused ({{ $labels.kind }})."
          description: "The gateway's log has the addresses and the reasons."

  - name: larder-tenants
    rules:
      - alert: LarderTenantThrottled
        expr: rate(larder_throttled_total[5m]) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.tenant }} is held to its rate."
          description: "Raise its ops_per_second or bytes_per_second, or find the client that asks so much."

      - alert: LarderTenantRefused
        expr: >-
          rate(larder_errors_total{kind=~"quota|server"}[5m])
            > ignoring (kind) group_left () 0.01 * rate(larder_commands_total[5m])
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Over 1% of the requests of {{ $labels.tenant }} are refused ({{ $labels.kind }})."
          description: "Its page in the console says which quota it meets."

      - alert: LarderTenantConnections
        expr: larder_connections > 0.9 * (larder_connections_limit > 0)
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.tenant }} is near its limit of connections."
          description: "Raise its max_connections, or make its clients' pools smaller."

      - alert: LarderTenantSlow
        expr: histogram_quantile(0.99, rate(larder_command_duration_seconds_bucket[5m])) > 0.05
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "1% of the commands of {{ $labels.tenant }} take over 50 ms."
          description: "Look at its slow commands, its large keys, and whether it is held to a rate."

      - alert: LarderTenantDiskSkips
        expr: rate(larder_disk_skipped_total[5m]) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The disk tier does not take all that {{ $labels.tenant }} evicts."
          description: "Give the tenant more memory or a rate, or use a faster disk."

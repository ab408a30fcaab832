# Disks and memory, as node_exporter reports them through Prometheus's remote write.
# Copy this file, add `notify` or `webhook` unless Alertmanager routes your alerts, and run:
#
#     forerun apply node_exporter.yml
source: node_exporter
watches:
  - name: node-disk-full-in-a-day
    series: &disks
      match: 'node_filesystem_avail_bytes{fstype!~"tmpfs|ramfs|squashfs|nsfs|iso9660|erofs|fuse.*|"}'
    horizon: 24h
    limits:
      - below: {series: node_filesystem_size_bytes, times: 0.05}
        for: 15min
    labels: {severity: critical}
    alerts: [limit, silent, failing]

  - name: node-disk-full-in-two-weeks
    series: *disks
    horizon: 14d
    limits:
      - below: {series: node_filesystem_size_bytes, times: 0.1}
        for: 1h
    labels: {severity: warning}
    alerts: [limit]

  - name: node-memory-full-in-a-day
    series: {match: node_memory_MemAvailable_bytes}
    horizon: 24h
    limits:
      - below: {series: node_memory_MemTotal_bytes, times: 0.05}
        for: 15min
    labels: {severity: warning}
    alerts: [limit, failing]

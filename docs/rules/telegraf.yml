# Disks and memory, as Telegraf's `disk` and `mem` inputs report them through its InfluxDB output.
# Copy this file, add `notify` or `webhook` unless Alertmanager routes your alerts, and run:
#
#     forerun apply telegraf.yml
source: telegraf
watches:
  - name: telegraf-disk-full-in-a-day
    series: &disks
      match: 'disk.free{mode!="ro",fstype!~"tmpfs|ramfs|squashfs|nsfs|iso9660|erofs|fuse.*"}'
    horizon: 24h
    limits:
      - below: {series: disk.total, times: 0.05}
        for: 15min
    labels: {severity: critical}
    alerts: [limit, silent, failing]

  - name: telegraf-disk-full-in-two-weeks
    series: *disks
    horizon: 14d
    limits:
      - below: {series: disk.total, times: 0.1}
        for: 1h
    labels: {severity: warning}
    alerts: [limit]

  - name: telegraf-memory-full-in-a-day
    series: {match: mem.available}
    horizon: 24h
    limits:
      - below: {series: mem.total, times: 0.05}
        for: 15min
    labels: {severity: warning}
    alerts: [limit, failing]

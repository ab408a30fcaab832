#!/bin/sh
# Mosquitto reads passwords only from a file. The working folder is its data volume.
set -eu
rm -f passwords
mosquitto_passwd -b -c passwords forerun "$MQTT_PASSWORD"
[ "$(id -u)" != 0 ] || chown mosquitto . passwords
exec mosquitto -c "$(dirname "$0")/mosquitto.conf"

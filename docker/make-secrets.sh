#!/bin/sh
# Adds each missing secret to .env, where Compose finds it. Those that are there stay.
set -eu
umask 077
file=${1:-$(dirname "$0")/../.env}
for name in FORERUN_ADMIN_KEY POSTGRES_PASSWORD MQTT_PASSWORD; do
    grep -qs "^$name=" "$file" ||
        printf '\n%s=%s\n' "$name" "$(od -An -N24 -tx1 /dev/urandom | tr -d ' \n')" >>"$file"
done
echo "The secrets are in $file. FORERUN_ADMIN_KEY is the key for the API."

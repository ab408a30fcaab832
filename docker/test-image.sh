#!/bin/sh
# Builds the Dockerfile with buildah, on a base made from Debian's packages, and runs the main job
# inside it. TORCH_WHEELS may name a folder that holds PyTorch's wheel.
set -eu
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export BUILDAH_ISOLATION=chroot BUILDAH_FORMAT=docker
buildah() { command buildah --root "$work/images" --runroot "$work/run" --storage-driver vfs "$@"; }

debootstrap --variant=minbase --include=python3,python3-venv,ca-certificates bookworm "$work/base" >/dev/null
# The base trusts what this host trusts, so that a package mirror works.
certificates=/etc/ssl/certs/ca-certificates.crt
cp $certificates "$work/base$certificates"
base=$(buildah from scratch)
buildah add --quiet "$base" "$work/base" /
buildah config --env PATH=/usr/sbin:/usr/bin --env SSL_CERT_FILE=$certificates --env PIP_CERT=$certificates "$base"
buildah commit --quiet --rm "$base" localhost/base

set --
[ -z "${TORCH_WHEELS:-}" ] || set -- --volume "$TORCH_WHEELS:/wheels:ro" --build-arg TORCH_WHEELS=/wheels
buildah bud --pull-never --build-arg BASE=localhost/base "$@" --file docker/Dockerfile --tag localhost/forerun .

container=$(buildah from --pull-never localhost/forerun)
du -sh "$(buildah mount "$container")" | cut -f 1
buildah run "$container" -- python - < docker/main_job.py

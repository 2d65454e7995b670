#!/bin/bash
# Builds both image targets without a Docker engine, starts the server from the image, and sends it a scan on loopback.
#
#     sudo docker/try-image.sh [FOLDER]
#
# Needs buildah, debootstrap, about 5 GB in FOLDER, and the checkout's .venv on Python 3.11, as in Debian 12.
# A FOLDER that is given stays, and a later run takes its base and wheels. MIRROR names another Debian mirror.
set -euo pipefail

work=$(realpath "${1:-$(mktemp -d)}")
keep=${1:+yes}
cd "$(dirname "$0")/.."
bin=$PWD/.venv/bin
mkdir -p "$work"
export BUILDAH_ISOLATION=chroot BUILDAH_FORMAT=docker # the OCI format has no health check
builder=(buildah --storage-driver vfs --root "$work/storage" --runroot "$work/run")

runner=
clean_up() {
    if [ -n "$runner" ]; then kill "$runner" 2>/dev/null && wait "$runner" || true; fi
    "${builder[@]}" rm --all >/dev/null
    rm -rf "$work/storage" "$work/run"
    [ -n "$keep" ] || rm -rf "$work"
}
trap clean_up EXIT

echo "== Base"
if [ ! -d "$work/base" ]; then
    debootstrap --variant=minbase --include=python3-venv bookworm "$work/draft" ${MIRROR:+"$MIRROR"} >"$work/base.log"
    rm -rf "$work"/draft/var/{cache/apt/archives/*.deb,lib/apt/lists/*} "$work"/draft/usr/share/{doc,locale,man}
    mv "$work/draft" "$work/base"
fi
container=$("${builder[@]}" from scratch)
"${builder[@]}" add --quiet "$container" "$work/base" /
"${builder[@]}" config --env PATH=/usr/sbin:/usr/bin:/sbin:/bin "$container"
"${builder[@]}" commit --quiet --rm "$container" localhost/base

echo "== Wheels" # fetched out here, where pip's configuration and certificates are
"$bin/python" -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' |
    "$bin/pip" wheel --quiet --wheel-dir "$work/wheels" --requirement /dev/stdin setuptools

echo "== Images"
build() {
    "${builder[@]}" build --quiet --pull-never --file docker/Dockerfile --volume "$work/wheels:/wheels:ro" \
        --build-arg BASE=localhost/base --build-arg PIP_NO_INDEX=1 --build-arg PIP_FIND_LINKS=/wheels "$@" .
}
build --target server --tag localhost/mrsi-recon
descriptor=$(base64 -w0 docker/openrecon.json)
build --target openrecon --tag localhost/openrecon --build-arg "DESCRIPTOR=$descriptor"
"${builder[@]}" inspect --type image localhost/openrecon | grep -F "$descriptor" >/dev/null
"${builder[@]}" images

echo "== Server"
container=$("${builder[@]}" from --pull-never localhost/mrsi-recon)
inside=("${builder[@]}" run "$container" --)
[ "$("${inside[@]}" id -u)" = 9002 ]
kernels() { "${inside[@]}" find /var/cache/mrsi-recon -name '*.nb[ci]' -printf '%p %T@\n' | sort; }
compiled=$(kernels)
[ -n "$compiled" ]
: >"$work/server.log"
# A chroot shares this computer's network, so the image's own command, which listens on all addresses, is narrowed.
"${inside[@]}" mrsi-recon serve --port 0 -o /data --config /etc/mrsi-recon/site.toml </dev/null 2>"$work/server.log" &
runner=$!
until grep -qs ' worker-\(ready\|broken\)' "$work/server.log"; do
    kill -0 "$runner" || { cat "$work/server.log"; exit 1; }
    sleep 0.5
done
port=$(sed -n 's/.* listening .*port=\([0-9]*\).*/\1/p' "$work/server.log")
[ "$("${inside[@]}" python -m gadgets.server.health "$port")" = ready ]

echo "== Scan"
"$bin/python" -c 'import sys; from recon.simulation import *; simulate(Protocol(), sys.argv[1])' "$work/scan.h5"
"$bin/mrsi-recon" send "$work/scan.h5" --port "$port" -o "$work/reply.h5"
cat "$work/server.log"
"${inside[@]}" sh -c 'ls -l /data/*/report.html /data/spool/*.mrd'
[ "$(kernels)" = "$compiled" ] || { echo "The server compiled kernels that the image should hold." >&2; exit 1; }
echo "The image works."

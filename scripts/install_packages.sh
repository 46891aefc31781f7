#!/bin/sh
# Install those of the named Debian packages that are missing. Other systems are left alone.
set -eu
command -v apt-get >/dev/null 2>&1 || exit 0

missing=
for package in "$@"; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing="$missing $package"
done
[ -n "$missing" ] || exit 0

as_root=
if [ "$(id -u)" != 0 ]; then
    if ! command -v sudo >/dev/null 2>&1; then
        echo "System packages are missing. As root, run: apt-get install$missing" >&2
        exit 1
    fi
    as_root=sudo
fi
echo "These system packages are missing and will now be installed with apt-get:$missing"
$as_root apt-get update -qq || echo "Some package lists could not be updated; trying with the rest." >&2
# shellcheck disable=SC2086  # one word for each package
$as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing >/dev/null

#!/bin/sh
# install-config.sh SAMPLE SYSCONFDIR: puts preload.yaml in place, unless that would overwrite one
# or hide a preload.conf.
set -eu

folder=${DESTDIR:-}$2
for existing in "$folder/preload.yaml" "$folder/preload.conf"; do
    if [ -e "$existing" ] || [ -L "$existing" ]; then
        echo "Keeping $existing"
        exit 0
    fi
done
install -D -m 644 "$1" "$folder/preload.yaml"

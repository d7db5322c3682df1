#!/bin/sh
# fill-in.sh [TREE]: puts the URL and the maintainer in the recipes of a release's copy of the tree.
set -eu

cd "${1:-$MESON_DIST_ROOT}/packaging"
for name in URL MAINTAINER; do
    value=$(sed -n "s/^$name=//p" identity | sed 's/[&|\\]/\\&/g')
    sed -i "s|@$name@|$value|" PKGBUILD preload.spec debian/changelog debian/control debian/copyright
done

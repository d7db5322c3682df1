#!/bin/sh
# furnish.sh UID: runs inside the image, and gives it its user, source trees and database.
set -eu
uid=$1
export LC_ALL=C.UTF-8

if ! id bench >/dev/null 2>&1; then
    groupadd --gid "$uid" bench
    useradd --uid "$uid" --gid "$uid" --create-home bench
fi
as_user() { setpriv --reuid "$uid" --regid "$uid" --clear-groups "$@"; }
cd /home/bench

for version in 5.1 5.2 5.3 5.4; do
    mkdir -p "lua-$version"
    tar -xf /usr/src/lua/lua"$version"_*.orig.tar.gz -C "lua-$version" \
        --strip-components=2 --wildcards '*/src/*.[ch]'
    rm -f "lua-$version/luac.c" "lua-$version/print.c"
done

mkdir -p objects
(cd objects && ar x /usr/lib/python3*/config-*/libpython3*-pic.a)

# A tip of the day would make the first launch of each day differ from the others.
profile=.config/libreoffice/4/user
mkdir -p "$profile"
cp /opt/bench/registrymodifications.xcu "$profile"
chown -R "$uid:$uid" .

ln -sfn /usr/lib/postgresql/*/bin /opt/bench/postgresql
[ -d database ] || as_user /opt/bench/postgresql/initdb --no-sync database
dbus-uuidgen --ensure=/etc/machine-id

#!/bin/sh
# install.sh ROOT MIRROR RELEASE COMPONENTS: install the benchmark's packages into ROOT.
# ROOT is the mounted image, so files lie where ext4 puts them in a real installation.
set -eu
root=$1 mirror=$2 release=$3 components=$4
export DEBIAN_FRONTEND=noninteractive LC_ALL=C.UTF-8

debootstrap --variant=minbase "$release" "$root" "$mirror"
printf '#!/bin/sh\nexit 101\n' >"$root/usr/sbin/policy-rc.d"
chmod +x "$root/usr/sbin/policy-rc.d"
echo force-unsafe-io >"$root/etc/dpkg/dpkg.cfg.d/unsafe-io"
printf '%s %s %s %s\n' deb "$mirror" "$release" "$components" \
    deb-src "$mirror" "$release" "$components" >"$root/etc/apt/sources.list"
apt-config dump Acquire::http Acquire::https >"$root/etc/apt/apt.conf.d/host"
cp /etc/hosts "$root/etc/hosts"

mount -t proc proc "$root/proc"
trap 'umount "$root/proc"' EXIT
chroot "$root" apt-get update
chroot "$root" apt-get install -y --no-install-recommends \
    gimp libreoffice-writer libreoffice-gtk3 gedit python3-scipy g++ \
    fonts-dejavu-core adwaita-icon-theme \
    dbus cron nginx-light postgresql redis-server \
    openbox xterm pcmanfm mousepad \
    vim make glimpse python3-doc libpython3-dev \
    chromium firefox-esr default-jre jedit mpv evince gnumeric qpdfview geany git rsync
# The day suite installs these again, as an upgrade does.
chroot "$root" sh -ec 'mkdir /var/cache/upgrade && cd /var/cache/upgrade &&
    apt-get download gnumeric libcairo2 libpango-1.0-0'
chroot "$root" sh -ec 'mkdir /usr/src/lua && cd /usr/src/lua &&
    apt-get source --download-only lua5.1 lua5.2 lua5.3 lua5.4'
chroot "$root" apt-get clean

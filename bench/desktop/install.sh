#!/bin/sh
# install.sh ROOT MIRROR RELEASE COMPONENTS: install two desktops and their apps into ROOT.
# ROOT is the mounted image, so files lie where ext4 puts them in a real installation.
set -eu
root=$1 mirror=$2 release=$3 components=$4
export DEBIAN_FRONTEND=noninteractive LC_ALL=C.UTF-8

debootstrap --variant=minbase "$release" "$root" "$mirror"
printf '#!/bin/sh\nexit 101\n' >"$root/usr/sbin/policy-rc.d"
chmod +x "$root/usr/sbin/policy-rc.d"
echo force-unsafe-io >"$root/etc/dpkg/dpkg.cfg.d/unsafe-io"
echo "deb $mirror $release $components" >"$root/etc/apt/sources.list"
apt-config dump Acquire::http Acquire::https >"$root/etc/apt/apt.conf.d/host"
cp /etc/hosts "$root/etc/hosts"

mount -t proc proc "$root/proc"
trap 'umount "$root/proc"' EXIT
chroot "$root" apt-get update
chroot "$root" apt-get install -y --no-install-recommends \
    systemd systemd-sysv systemd-container libpam-systemd dbus dbus-user-session procps \
    xvfb x11-xserver-utils xauth libgl1-mesa-dri fonts-dejavu-core \
    libglib2.0-bin xdg-utils desktop-file-utils libltdl7 libyaml-0-2 libbpf1 \
    plasma-desktop plasma-workspace kwin-x11 kde-cli-tools breeze breeze-icon-theme \
    konsole dolphin \
    gnome-session gnome-shell gnome-terminal nautilus adwaita-icon-theme \
    firefox-esr libreoffice-writer libreoffice-calc libreoffice-gtk3 gimp okular gwenview \
    gedit gnome-calculator kmines geany mpv
chroot "$root" apt-get clean

#!/bin/sh
# furnish.sh UID DESKTOP: runs inside the image, and gives it a user, a screen and a way to log in.
set -eu
uid=$1 desktop=$2
export LC_ALL=C.UTF-8

useradd --uid "$uid" --create-home --shell /bin/bash bench
echo desktop >/etc/hostname
echo '127.0.0.1 localhost desktop' >/etc/hosts

case $desktop in
plasma) session=/usr/bin/startplasma-x11 name=KDE ;;
gnome) session=/usr/bin/gnome-session name=GNOME ;;
esac

# These three stand for a display manager. The login begins when /run/log-in appears.
cd /etc/systemd/system
cat >screen.service <<END
[Unit]
After=systemd-user-sessions.service
[Service]
ExecStart=/usr/bin/Xvfb :7 -screen 0 1280x800x24 -ac -noreset -nolisten tcp
[Install]
WantedBy=multi-user.target
END
cat >session.path <<END
[Path]
PathExists=/run/log-in
[Install]
WantedBy=multi-user.target
END
cat >session.service <<END
[Service]
User=bench
PAMName=login
WorkingDirectory=/home/bench
Environment=DISPLAY=:7 XDG_SESSION_TYPE=x11 XDG_SESSION_CLASS=user XDG_CURRENT_DESKTOP=$name
Environment=PATH=/usr/bin:/usr/games LANG=C.UTF-8 QT_QUICK_BACKEND=software
ExecStartPre=+/bin/rm /run/log-in
ExecStart=$session
END
# GNOME Shell has no window, and says in its log when it is ready.
mkdir -p ../user/org.gnome.Shell@x11.service.d
printf '[Service]\nStandardOutput=file:%%t/shell.log\n' >../user/org.gnome.Shell@x11.service.d/log.conf
systemctl enable screen.service session.path
# What would reach for the host's kernel or devices, or run on some days only.
systemctl mask systemd-sysctl systemd-binfmt systemd-modules-load systemd-udevd console-getty \
    proc-sys-fs-binfmt_misc.automount udisks2 upower e2scrub_reap e2scrub_all.timer fstrim.timer \
    apt-daily.timer apt-daily-upgrade.timer dpkg-db-backup.timer

case $desktop in
# A machine with only Plasma would not have GNOME's indexer.
plasma) systemctl --global mask tracker-extract-3 tracker-miner-fs-3 ;;
# It crashes without upower.
gnome) systemctl --global mask org.gnome.SettingsDaemon.Power.service ;;
esac

# Tips, welcome pages and locked screens would be taken for a launch's window, or take its keys.
mkdir -p /etc/firefox/policies
cat >/etc/firefox/policies/policies.json <<'END'
{"policies": {"DisableTelemetry": true, "OverrideFirstRunPage": "", "SkipTermsOfUse": true,
              "DontCheckDefaultBrowser": true}}
END
cat >/usr/share/glib-2.0/schemas/99-bench.gschema.override <<'END'
[org.gnome.desktop.interface]
enable-animations=false
[org.gnome.desktop.session]
idle-delay=0
[org.gnome.shell]
welcome-dialog-last-shown-version='999'
END
glib-compile-schemas /usr/share/glib-2.0/schemas

cd /home/bench
mkdir -p .config/libreoffice/4/user
cat >.config/libreoffice/4/user/registrymodifications.xcu <<'END'
<oor:items xmlns:oor="http://openoffice.org/2001/registry">
<item oor:path="/org.openoffice.Office.Common/Misc">
<prop oor:name="ShowTipOfTheDay"><value>false</value></prop></item>
<item oor:path="/org.openoffice.Office.Recovery/RecoveryInfo">
<prop oor:name="Enabled"><value>false</value></prop></item>
<item oor:path="/org.openoffice.Office.Common/Misc">
<prop oor:name="UseLocking"><value>false</value></prop></item>
</oor:items>
END
printf '[Compositing]\nEnabled=false\n' >.config/kwinrc
printf '[Daemon]\nAutolock=false\n' >.config/kscreenlockerrc
printf '[General]\nloginMode=emptySession\nconfirmLogout=false\n' >.config/ksmserverrc
cat >.config/mimeapps.list <<'END'
[Default Applications]
application/pdf=okularApplication_pdf.desktop
image/png=org.kde.gwenview.desktop
END

# Synthetic documents, so that each day opens others than the day before.
for day in 0 1 2 3 4 5 6 7; do
    seq "$day" 900 | tee "letter$day.txt" "paper$day.txt" >"sums$day.csv"
    cp /usr/share/gimp/*/images/gimp-splash.png "photo$day.png"
done
chown -R bench: .
convert() {
    setpriv --reuid bench --regid bench --clear-groups env HOME=/home/bench \
        soffice --headless --convert-to "$@"
}
convert odt letter*.txt
convert pdf paper*.txt
convert ods sums*.csv
rm ./*.txt ./*.csv

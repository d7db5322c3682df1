#!/bin/sh
# home.sh: runs as the user inside the day's copy of the image, and sets up what its apps need.
set -eu
cd "$HOME"
mkdir -p documents large outbox project .jedit .mozilla/firefox/bench

# The terminal's shell takes its commands from a pipe instead of the keyboard.
printf '#!/bin/sh\nexec bash -s </tmp/keys\n' >shell
chmod +x shell

cat >describe.py <<'END'
import sys, numpy, scipy.stats
print(scipy.stats.describe(numpy.loadtxt(sys.argv[1], delimiter=",")))
END

git -C project init --quiet
for version in 5.1 5.2 5.3 5.4; do
    cp lua-"$version"/* project
    git -C project add .
    git -C project -c user.name=bench -c user.email=bench@localhost commit --quiet -m "$version"
done

# Tips, welcome pages and offers to restore a session would be taken for a launch's window.
printf 'tip.show=false\nfirstTime=false\n' >.jedit/properties
printf '[Profile0]\nName=bench\nIsRelative=1\nPath=bench\nDefault=1\n' \
    >.mozilla/firefox/profiles.ini
cat >.mozilla/firefox/bench/user.js <<'END'
user_pref("browser.aboutwelcome.enabled", false);
user_pref("browser.sessionstore.resume_from_crash", false);
user_pref("browser.shell.checkDefaultBrowser", false);
user_pref("browser.startup.homepage_override.mstone", "ignore");
user_pref("datareporting.policy.dataSubmissionEnabled", false);
user_pref("toolkit.startup.max_resumed_crashes", -1);
END

"""Plugins that cannot be loaded, cannot be trusted, or keep failing."""

import os
import re
import shutil
import struct
import subprocess
from pathlib import Path

import pytest

import statefile
from harness import BUILD, FAULTY, NOBODY, PLUGINS, PRELOAD, evict, needs_root, wait_for
from statefile import knowing
from surroundings import wait_fetched


def with_faulty(lab, *predictors):
    apps = {lab.apps / "app": [lab.file("data")]}
    return knowing(lab, apps, "--plugin-dir", FAULTY, predictors=list(predictors), start=False)


@pytest.mark.parametrize(
    "name, cause",
    [
        ("absent", "no absent.so in"),
        ("text", "invalid ELF header"),
        ("entryless", "is not a preload plugin"),
        ("procscan", "is a scanner, not a predictor"),
        ("newer", "needs plugin ABI version 2"),
        ("unresolved", "undefined symbol: function_that_nobody_defines"),
        ("misnamed", "calls itself 'other'"),
        ("stillborn", "stillborn: no licence"),
        ("../plugins/naive", "is not a plugin name"),
        (str(PLUGINS / "naive.so"), "is not a plugin name"),
    ],
    ids=lambda value: os.path.basename(value).split()[0],
)
def test_a_plugin_that_cannot_load_gets_its_true_cause(lab, name, cause):
    daemon = with_faulty(lab, name)
    command = [*daemon.command(), "-f", "-l", ""]
    (lab.tool(PLUGINS) / "text.so").write_text("This is no library.\n" * 10)
    result = subprocess.run(command, capture_output=True, text=True, timeout=30)
    assert result.returncode == 1 and cause in result.stderr


def test_a_plugin_built_against_shorter_structs_loads(lab):
    daemon = with_faulty(lab, "shorter").start()
    assert daemon.app(lab.apps / "app")["probability"] == 0.25
    assert daemon.ctl("save") and daemon.ctl("explain", "app")
    assert next(p for p in daemon.ctl("plugins") if p["name"] == "shorter")["summary"] is None


def test_a_plugin_that_keeps_failing_is_disabled_and_the_rest_go_on(lab):
    def failing():
        return next(plugin for plugin in daemon.ctl("plugins") if plugin["name"] == "failing")

    daemon = with_faulty(lab, "failing", "naive").start()
    wait_for(lambda: failing()["state"] == "disabled", "the plugin to be disabled")
    evict(lab.apps / "data")
    wait_fetched(lab.apps / "data")
    daemon.wait_cycles(3)
    assert "out of ideas" in failing()["cause"]
    assert daemon.log().count("error: ") == 1

    daemon.configure(scanners=[], predictors=["failing"], model={"cycle": 20})
    daemon.ctl("reload")
    assert failing()["state"] == "active"


def test_repeated_messages_are_rate_limited(lab):
    daemon = with_faulty(lab, "noisy").start()
    daemon.wait_cycles(5)
    log = daemon.log()
    assert log.count("the same complaint") == 10
    assert len(re.findall(r"complaint \d+ at", log)) == 100
    assert log.count("repeats are hidden") == 2


def test_a_record_that_could_not_be_read_back_is_not_saved(lab):
    daemon = with_faulty(lab, "failing").start()
    daemon.ctl("save")
    records = statefile.decode(daemon.state.read_bytes())
    assert [record for record in records if record[0] == "failing"] == [("failing", "sound")]
    assert "over the limit of 1 MiB" in daemon.log() and "bad tag" in daemon.log()


# ---- Trust ----


def built_in(name):
    header = (BUILD / "core" / "build-config.h").read_text()
    return Path(re.search(f'#define {name} "(.*)"', header).group(1))


def check_installed(lab, *arguments):
    """Runs --check-config where the installed folders are the lab's `etc` and `plugins`. They are
    laid over the real ones in a mount namespace that ends with the command."""
    script = "set -e\n"
    for number, (source, target) in enumerate(
        [("etc", built_in("SYSCONF_DIR")), ("plugins", built_in("PLUGIN_DIR"))]
    ):
        base = next(folder for folder in [target, *target.parents] if folder.is_dir())
        layer = lab.root / f"layer{number}"
        (layer / target.relative_to(base)).mkdir(parents=True, exist_ok=True)
        script += f"mount -t overlay -o 'lowerdir={layer}:{base}' test '{base}' || exit 77\n"
        script += f"mount --bind '{lab.root / source}' '{target}'\n"
    command = ["unshare", "--mount", "sh", "-c", script + 'exec "$@"', "sh"]
    result = subprocess.run(
        [*command, PRELOAD, "--check-config", *arguments], capture_output=True, text=True
    )
    if result.returncode == 77 or result.stderr.startswith("unshare:"):
        pytest.skip(f"cannot lay a folder over the installed one: {result.stderr}")
    return result


def grant_by_acl(path):
    user_obj, user, group_obj, mask, other, nobody_in_particular = 1, 2, 4, 16, 32, 0xFFFFFFFF
    entries = [(user_obj, 6), (user, 6), (group_obj, 4), (mask, 6), (other, 4)]
    acl = struct.pack("<I", 2) + b"".join(
        struct.pack("<HHI", tag, rights, NOBODY if tag == user else nobody_in_particular)
        for tag, rights in entries
    )
    try:
        os.setxattr(path, "system.posix_acl_access", acl)
    except OSError as error:
        pytest.skip(f"no access control lists: {error}")


def link_through_a_users_folder(path):
    folder = path.parents[1] / "theirs"
    folder.mkdir()
    path.symlink_to(path.rename(folder / path.name))
    os.chown(folder, NOBODY, NOBODY)


FLAWS = {
    "owner": lambda path: os.chown(path, NOBODY, NOBODY),
    "mode": lambda path: path.chmod(0o666),
    "folder": lambda path: path.parent.chmod(0o777),
    "acl": grant_by_acl,
    "link": link_through_a_users_folder,
}


@needs_root
@pytest.mark.parametrize("flaw", FLAWS)
@pytest.mark.parametrize("victim", ["plugins/naive.so", "etc/preload.yaml"])
def test_root_refuses_what_a_user_could_change_unless_it_was_named(lab, victim, flaw):
    shutil.copytree(lab.tool(PLUGINS), lab.root / "plugins")
    config = lab.root / "etc" / "preload.yaml"
    config.parent.mkdir()
    config.write_text("predictors: [naive]\n")
    sound = check_installed(lab)
    if "could have changed" in sound.stderr:
        pytest.skip(f"the installed folders lie below one that is not root's: {sound.stderr}")
    assert sound.returncode == 0, sound.stderr

    FLAWS[flaw](lab.root / victim)
    refused = check_installed(lab)
    assert refused.returncode == 1 and "an ordinary user could have changed" in refused.stderr
    assert check_installed(lab, "-c", config, "--plugin-dir", lab.root / "plugins").returncode == 0

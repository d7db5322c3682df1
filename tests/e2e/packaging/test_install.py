"""A minimal build, installed under a prefix of its own, whose source tree is then deleted."""

import os
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml
from builds import need, needs_sanitizers_off, run
from harness import MIB, NOBODY, SOURCE, evict, needs_root, resident, wait_for

# These make their own build, once, which a sanitized run would only repeat.
pytestmark = [needs_sanitizers_off, pytest.mark.xdist_group("install")]
MINIMAL = ["procscan", "naive", "madvise"]


@pytest.fixture(scope="module")
def installed():
    base = os.environ.get("PRELOAD_TEST_DIR", "/var/tmp")
    umask = os.umask(0o022)
    with tempfile.TemporaryDirectory(prefix="preload-install-", dir=base) as name:
        top = Path(name).resolve()
        clone, prefix, staged = top / "clone", top / "prefix", top / "staged"
        shutil.copytree(SOURCE, clone, ignore=shutil.ignore_patterns("build", "build-*", ".*"))
        features = [f"-D{plugin}=enabled" for plugin in MINIMAL]
        if subprocess.run(["pkg-config", "--exists", "libsystemd"]).returncode == 0:
            features.append("-Dsystemd=enabled")
        run("meson", "setup", "b", f"--prefix={prefix}", "--libdir=lib", "--buildtype=plain",
            "--auto-features=disabled", *features, cwd=clone)
        run("meson", "install", "-C", "b", cwd=clone)

        staged_etc = Path(f"{staged}{prefix}/etc")
        staged_etc.mkdir(parents=True)
        (staged_etc / "preload.conf").write_text("[model]\n")
        run("meson", "install", "-C", "b", "--destdir", staged, cwd=clone)
        with open(prefix / "etc" / "preload.yaml", "a") as config:
            config.write("# edited\n")
        run("meson", "install", "-C", "b", cwd=clone)
        shutil.rmtree(clone)
        os.umask(umask)
        yield SimpleNamespace(prefix=prefix, staged=staged_etc.parent)


def installed_daemon(lab, installed, *args, **settings):
    """A daemon that finds its plugins by itself."""
    daemon = lab.daemon(start=False, system=lab.unpaced(), **settings)
    paths = ["-c", daemon.config, "-s", daemon.state, "--socket", daemon.socket]
    daemon.command = lambda: [installed.prefix / "sbin" / "preload", *paths, *args]
    return daemon.start(env={})


def assert_learns_and_fetches(lab, daemon):
    program, library = lab.program("app"), lab.file("lib.so", 4 * MIB)
    daemon.watch(program, "map", library)
    evict(library)
    wait_for(lambda: resident(library) > 0.9, "the library to come back")


def test_the_minimal_install_runs_without_its_source_tree(lab, installed):
    plugins = (installed.prefix / "lib" / "preload").iterdir()
    assert sorted(path.stem for path in plugins) == sorted(MINIMAL)
    defaults = run(installed.prefix / "sbin" / "preload", "--check-config", "-c", "", env={})
    chosen = {key: yaml.safe_load(defaults)[key] for key in ["scanners", "predictors", "fetcher"]}
    assert chosen == {"scanners": ["procscan"], "predictors": ["naive"], "fetcher": "madvise"}

    daemon = installed_daemon(lab, installed, **chosen)
    assert_learns_and_fetches(lab, daemon)
    preloadctl = installed.prefix / "bin" / "preloadctl"
    assert str(lab.apps / "app") in run(preloadctl, "--socket", daemon.socket, "apps", env={})


def test_the_example_plugin_builds_outside_the_tree_and_drives_fetching(lab, installed):
    source = Path(shutil.copy(next((SOURCE / "examples").glob("**/*.c")), lab.root))
    search = {**os.environ, "PKG_CONFIG_PATH": str(installed.prefix / "lib" / "pkgconfig")}
    flags = shlex.split(run("pkg-config", "--cflags", "--libs", "preload-plugin", env=search))
    run("cc", "-shared", "-fPIC", "-Wall", "-Werror", "-o", source.with_suffix(".so"), source,
        *flags)

    daemon = installed_daemon(lab, installed, "--plugin-dir", lab.root, predictors=[source.stem])
    assert_learns_and_fetches(lab, daemon)


def test_the_minimal_install_replays_with_the_predictor_that_it_has(lab, installed):
    preloadctl = installed.prefix / "bin" / "preloadctl"
    run(preloadctl, "generate", "--days", "1", "-o", lab.root / "day.csv")
    assert "\nnaive " in run(preloadctl, "replay", lab.root / "day.csv", env={})


def test_an_old_configuration_wins_over_the_sample_until_that_is_changed(installed):
    etc, check = installed.prefix / "etc", [installed.prefix / "sbin" / "preload", "--check-config"]
    folder = etc if os.geteuid() == 0 else etc / "preload"
    env, edited = {"XDG_CONFIG_HOME": etc}, (etc / "preload.yaml").read_text()
    (folder / "preload.conf").write_text("[model]\ncycle = 7\n")
    try:
        shutil.copy(installed.prefix / "share" / "preload" / "preload.yaml", folder)
        assert "cycle: 7" in run(*check, env=env)
        (folder / "preload.yaml").write_text(edited)
        assert "cycle: 20" in run(*check, env=env)
    finally:
        (folder / "preload.conf").unlink()
        (etc / "preload.yaml").write_text(edited)


def test_both_folders_for_profiles_are_installed(installed):
    assert all((installed.prefix / top / "preload/profiles").is_dir() for top in ["etc", "share"])


def test_installing_neither_overwrites_nor_hides_a_configuration(installed):
    assert (installed.prefix / "etc" / "preload.yaml").read_text().endswith("# edited\n")
    assert (installed.staged / "sbin" / "preload").exists()
    assert not (installed.staged / "etc" / "preload.yaml").exists()


@needs_root
@pytest.mark.parametrize(
    "name, change, cause",
    [
        ("preload.yaml", lambda path: path.chmod(0o666), "is writable by other users"),
        ("preload.yaml", lambda path: os.chown(path, NOBODY, 0), "is not owned by root"),
        (".", lambda path: os.chown(path, NOBODY, 0), "is not owned by root"),
        ("preload.yaml.d", lambda path: path.chmod(0o777), "is writable by other users"),
        ("preload.yaml.d/a.yaml", lambda path: path.chmod(0o666), "is writable by other users"),
    ],
    ids=["writable", "foreign", "foreign folder", "writable drop-in folder", "writable drop-in"],
)
def test_root_refuses_a_configuration_that_a_user_could_have_changed(
    installed, name, change, cause
):
    etc, check = installed.prefix / "etc", [installed.prefix / "sbin" / "preload", "--check-config"]
    (etc / "preload.yaml.d").mkdir(0o755, exist_ok=True)
    (etc / "preload.yaml.d" / "a.yaml").write_text("model: {cycle: 7}")
    assert "cycle: 7" in run(*check)

    mode = (etc / name).stat().st_mode
    change(etc / name)
    try:
        refused = subprocess.run(check, capture_output=True, text=True)
        assert refused.returncode == 1 and f"{etc / name} {cause}" in refused.stderr
        assert "cycle: 7" in run(*check, "-c", etc / "preload.yaml")
    finally:
        os.chown(etc / name, 0, 0)
        (etc / name).chmod(mode)
        shutil.rmtree(etc / "preload.yaml.d")


def test_the_system_unit_verifies_and_is_confined(installed):
    need("systemd-analyze")
    unit = installed.prefix / "lib" / "systemd" / "system" / "preload.service"
    if not unit.exists():
        pytest.skip("built without libsystemd")
    run("systemd-analyze", "verify", "--man=no", unit)
    run("systemd-analyze", "security", "--offline=true", "--threshold=30", unit)

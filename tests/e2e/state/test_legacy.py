"""Taking over from preload 0.6.4: its state file, beside its preload.conf."""

from urllib.parse import quote

from harness import MIB, SOURCE, evict, resident, wait_for

# Written by Debian's preload 0.6.4, watching three test programs under /opt/demo.
SAMPLE = SOURCE / "tests" / "fuzz" / "seeds" / "legacy" / "0.6.4.state"
PROGRAMS = ["bin/editor", "bin/viewer", "My Tools/café"]


def inherit(lab, damage=lambda text: text):
    """A daemon, not yet started, with the sample's files and state moved into the lab."""
    for name in PROGRAMS:
        lab.program(name)
    evict(*(lab.file(f"lib/lib{name}.so", 3 * MIB) for name in ["common", "edit", "view"]))
    daemon = lab.daemon(start=False, system=lab.unpaced())
    daemon.state.write_text(damage(SAMPLE.read_text().replace("/opt/demo", quote(str(lab.apps)))))
    return daemon


def test_an_old_state_is_fetched_from_at_once_and_kept_as_a_backup(lab):
    daemon = inherit(lab)
    original = daemon.state.read_bytes()
    daemon.start()
    wait_for(lambda: resident(lab.apps / "lib/libview.so") > 0.9, "an imported map to be fetched")
    apps = daemon.ctl("apps")
    assert {app["path"] for app in apps} == {str(lab.apps / name) for name in PROGRAMS}
    assert all(app["probability"] > 0 for app in apps)

    daemon.stop()
    assert daemon.state.read_bytes() != original
    assert original in [path.read_bytes() for path in daemon.home.glob("preload.state.*")]
    assert daemon.start().app(lab.apps / "bin/viewer")["starts"] == 2


def test_the_old_chains_reach_markov(lab):
    daemon = inherit(lab).start()
    editor, viewer = lab.apps / "bin/editor", lab.apps / "bin/viewer"
    lab.hold(editor)
    daemon.wait_app(editor, running=True)
    daemon.wait_cycles(2)
    # In the sample, the viewer only ever started while the editor ran.
    assert str(editor) in daemon.run("explain", viewer).stdout


def test_the_old_chains_wait_for_a_predictor_that_imports_them(lab):
    daemon = inherit(lab)
    daemon.configure(predictors=["naive"])
    daemon.start().stop()
    daemon.configure(predictors=["mine"], plugins={"mine": {"plugin": "markov"}})
    daemon.start()
    editor, viewer = lab.apps / "bin/editor", lab.apps / "bin/viewer"
    lab.hold(editor)
    daemon.wait_app(editor, running=True)
    daemon.wait_cycles(2)
    assert str(editor) in daemon.run("explain", viewer).stdout


def test_a_forks_tags_are_skipped_with_a_note(lab):
    daemon = inherit(lab, lambda text: text + "VOMMNODE\t1\t2\t3\n").start()
    assert len(daemon.ctl("apps")) == 3
    assert "VOMMNODE" in daemon.log() and "damaged" not in daemon.log()


def test_a_damaged_old_state_keeps_its_sound_lines(lab):
    junk = "MAP\t77\nEXEMA12\t40\t1\nEXE\t9\t0\t1\t-1\tfi\n" + "\0" * 4096
    daemon = inherit(lab, lambda text: text.replace("\nEXE\t2", f"\n{junk}EXE\t2")).start()
    assert len(daemon.ctl("apps")) == 3
    assert "4 of its records are lost" in daemon.log()


def test_the_empty_state_that_debians_package_leaves_is_no_damage(lab):
    daemon = inherit(lab, lambda text: "").start()
    assert daemon.ctl("apps") == []
    assert "damaged" not in daemon.log()


def test_an_old_configuration_and_command_line_run_the_daemon(lab):
    daemon = inherit(lab)
    daemon.config = daemon.home / "preload.conf"
    daemon.config.write_text(
        "[model]\ncycle = 1\n[system]\n"
        f"exeprefix = {lab.apps}/;!/\nmapprefix = {lab.apps}/;!/\nprocesses = 60"
    )
    daemon.args = ["--nice", "5", "--verbose=4"]
    daemon.start()
    program = lab.program("new")
    lab.hold(program, "map", lab.file("new.so", 3 * MIB))
    daemon.wait_app(program, running=True)

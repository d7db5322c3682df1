"""preload-run fetches what it has learned, follows trees that move, and learns again."""

import os
import shutil
import time

import fuseserver
import pytest
from harness import MIB, NOBODY, evict, needs_root, resident, wait_for
from launches import environment
from profiles import entries, profile_command, record, warm, write_profile
from running import Runner, tracer_of

MODULE = "lib/python3.12/site-packages/big/module.so"
MODEL = ".cache/huggingface/hub/models--a--b/blobs/weights"


@pytest.fixture
def runner(lab):
    return Runner(lab)


def reading(*files):
    return [word for file in files for word in ("read", file)]


def is_traced_while_fetching(runner, files, *words, **how):
    """Asserts that the files are fetched for a command that does not read them itself."""
    evict(*files)
    process = runner.hold(*words, **how)
    wait_for(lambda: all(resident(file) == 1 for file in files), "the fetch")
    is_traced = tracer_of(process) != 0
    runner.release(process)
    return is_traced


@pytest.mark.parametrize("uid", [None, pytest.param(NOBODY, marks=needs_root)])
def test_the_second_run_fetches_what_the_first_read_and_no_more(runner, lab, uid):
    app, whole, part = lab.program("app"), lab.file("whole", 9 * MIB), lab.file("part", 32 * MIB)
    runner.learn(app, steps=["pread", part, 8 * MIB, 4 * MIB, "read", whole], uid=uid)
    evict(part, whole)
    # A fetch ends with its command, so that must outlast it.
    process = runner.hold(app, uid=uid)
    runner.wait_gone()
    wait_for(lambda: resident(whole) == resident(part, 8 * MIB, 4 * MIB) == 1, "the fetch")
    assert tracer_of(process) == 0 and resident(part) == 1 / 8
    runner.release(process)


@pytest.mark.parametrize("uid", [None, pytest.param(NOBODY, marks=needs_root)])
def test_nothing_is_fetched_while_a_sample_of_the_files_is_cached(runner, lab, uid):
    """Of so many, every second one is tried, and the large one."""
    app, files = lab.program("app"), [lab.file(f"data/{number:03}", 9) for number in range(300)]
    large = lab.file("data/001", 8 * MIB)
    profile = write_profile(lab.root / "p", app, [
        (file, file.stat().st_size, "0-2047" if file == large else "0") for file in files])

    def is_fetched_when_evicted(*evicted):
        for file in files:
            file.read_bytes()
        evict(*evicted)
        process = runner.hold("--profile", profile, app, uid=uid)
        runner.wait_gone()
        runner.release(process)
        return resident(evicted[0]) > 0

    assert not is_fetched_when_evicted(files[3])
    assert is_fetched_when_evicted(files[3], files[4])
    assert is_fetched_when_evicted(files[3], large)


def test_no_fetch_hangs_on_a_lock_that_it_was_forked_with(runner, lab):
    """AddressSanitizer's allocator shows it, since fork() does not release its locks."""
    app, data = lab.program("app"), lab.file("data", 9)
    profile = write_profile(lab.root / "p", app, [(data, 9, "0")])
    for _ in range(20):
        evict(data)
        processes = [runner.start("--profile", profile, app, steps=["wait"]) for _ in range(4)]
        assert [process.stdout.readline() for process in processes] == [b"ready\n"] * 4
        runner.wait_gone()
        for process in processes:
            process.communicate()


def test_other_words_get_another_profile_and_other_numbers_do_not(runner, lab):
    app = lab.program("app")
    for words in ["a.py --rate 0.1", "a.py --rate 1e-3", "b.py", "a.py --seed=1", "a.py --seed=2"]:
        runner.learn(app, *words.split())
    assert len(runner.profiles()) == 3


def test_similar_commands_do_not_fill_the_cache(runner, lab):
    app = lab.program("app")
    runner.learn(app, "--name", "--a")
    [first] = runner.profiles()
    for number in range(63):
        os.utime(shutil.copy(first, first.with_name(f"{number}.profile")), (number, number))
    runner.learn(app, "--name", "--b")
    assert len(runner.profiles()) == 64 and not first.with_name("0.profile").exists()


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("change", ["gone", "resized", "damaged"])
def test_a_stale_profile_is_learned_again(runner, lab, given, change):
    app, old, new = lab.program("app"), lab.file("old"), lab.file("new")
    words = ["--profile", lab.root / "p"] * given + [app]
    runner.learn(*words, steps=reading(old))
    profile = lab.root / "p" if given else runner.profiles()[0]
    if change == "damaged":
        os.truncate(profile, 99)
    else:
        old.unlink() if change == "gone" else lab.file("old", 2 * MIB)
    assert runner.run("--check", "--profile", profile)[0] == 1

    # If the name is not cached, it is the fetch that finds the change.
    for _ in range(2):
        process = runner.hold(*words, steps=reading(new))
        wait_for(lambda: tracer_of(process) or not runner.helpers(), "the helper's verdict")
        runner.release(process)
    assert str(old) not in entries(lab, profile)
    assert not is_traced_while_fetching(runner, [new], *words)


def test_what_only_the_fetch_finds_stale_is_learned_at_the_next_run(runner, lab):
    """A quick look takes every second one of so many files."""
    app, files = lab.program("app"), [lab.file(f"data/{number:03}", 9) for number in range(300)]
    runner.learn("--profile", "p", app, steps=reading(*files))
    read = [path for path, size in entries(lab, lab.root / "p").items() if size]
    for path in [path for path in read[1::2] if "/data/" in path][:20]:
        os.unlink(path)
    process = runner.hold("--profile", "p", app)
    assert not tracer_of(process)
    wait_for(lambda: ": stale\n" in (lab.root / "p").read_text(), "the mark")
    runner.release(process)
    assert tracer_of(runner.hold("--profile", "p", app))


def test_data_that_changes_at_each_run_has_it_traced_only_once_an_hour(runner, lab):
    app = lab.program("app")

    def is_traced_with(size):
        process = runner.hold(app, steps=reading(lab.file("checkpoint", size * MIB)))
        is_traced = tracer_of(process) != 0
        runner.release(process)
        return is_traced

    assert [is_traced_with(size) for size in (1, 2, 3, 4)] == [True, True, False, False]
    os.utime(runner.profiles()[0], (0, time.time() - 3601))
    assert [is_traced_with(size) for size in (5, 6)] == [True, False]
    with app.open("ab") as program:
        program.write(b"rebuilt")
    assert is_traced_with(6)


def test_a_run_that_fails_early_is_not_the_last_to_learn(runner, lab):
    data = lab.file("data")
    command = "sh", "-c", 'cat $DATA </dev/null >/dev/null; exit $STATUS'
    runner.run(*command, env={"STATUS": 1})
    runner.run(*command, env={"STATUS": 0, "DATA": data})
    assert str(data) in entries(lab, runner.profiles()[0])


def test_a_file_that_is_not_ours_is_never_replaced(runner, lab):
    app, data, notes = lab.program("app"), lab.file("data"), lab.root / "notes"
    notes.write_text("my notes\n")
    status, _, errors = runner.run("--profile", notes, app)
    assert status == 0 and "this is no profile" in errors and notes.read_text() == "my notes\n"
    profile = write_profile(lab.root / "p", app, [data, ("/absent", MIB, "0")])
    text = profile.read_text()
    assert not is_traced_while_fetching(runner, [data], "--profile", profile, app)
    assert profile.read_text() == text


def test_a_link_is_written_through_and_never_replaced(runner, lab):
    link, target = lab.root / "link", lab.root / "target"
    link.symlink_to(target)
    status, _, errors = runner.run("--profile", link, "true")
    assert status == 0 and f"cannot read {link}: No such file" in errors
    target.touch()
    runner.learn("--profile", link, "true")
    assert link.is_symlink() and entries(lab, target)


def test_the_check_fails_when_the_command_reads_what_the_profile_lacks(runner, lab):
    app, old, new = lab.program("app"), lab.file("old"), lab.file("new")
    profile = record(lab, app, *reading(old))
    text, words = profile.read_text(), ["--check", "--profile", profile, app]
    assert runner.run(*words, steps=reading(old)) == (0, "", "")
    status, _, errors = runner.run(*words, steps=reading(old, new))
    assert status == 1 and f"not in it, such as {new}" in errors and profile.read_text() == text


# ---- Trees ----

@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("move", [shutil.move, shutil.copytree])
def test_it_follows_an_environment_to_another_path(runner, lab, given, move):
    app, module = lab.program("one/bin/python"), lab.file(f"one/{MODULE}")
    options = ["--profile", "p"] * given
    runner.learn(*options, app, steps=reading(module))
    other = move(lab.apps / "one", lab.apps / "deeper/two")
    assert is_traced_while_fetching(runner, [other / MODULE], *options,
                                    other / "bin/python") != given


def test_the_folder_above_a_link_is_the_one_that_the_kernel_takes(runner, lab):
    """Beside the link lies another copy of the environment, which the command does not use."""
    lab.program("one/bin/python")
    module = lab.file(f"one/{MODULE}")
    shutil.copytree(lab.apps / "one", lab.apps / "two")
    (lab.apps / "two/link").symlink_to(lab.apps / "one/lib")
    how = {"cwd": lab.apps / "two/link", "env": {"PWD": lab.apps / "two/link"}}
    runner.learn("../bin/python", steps=reading(module), **how)
    assert not is_traced_while_fetching(runner, [module], "../bin/python", **how)


def test_a_virtual_environment_and_a_project_move_and_their_interpreter_stays(runner, lab):
    real, standard = lab.program("base/bin/python"), lab.file("base/lib/python3.12/os.py")
    names = [f".venv/{MODULE}", "node_modules/a/index.js"]
    files = [lab.file(f"one/{name}") for name in names]
    (lab.apps / "one/.venv/bin").mkdir()
    (lab.apps / "one/.venv/bin/python").symlink_to(real)
    words = "--profile", lab.root / "p", ".venv/bin/python"
    runner.learn(*words, steps=reading(standard, *files), cwd=lab.apps / "one")
    other = shutil.copytree(lab.apps / "one", lab.apps / "two", symlinks=True)
    assert not is_traced_while_fetching(runner, [standard, *(other / name for name in names)],
                                        *words, cwd=other)


@pytest.mark.parametrize("maker", ["record", "run"])
def test_environments_and_models_in_a_home_are_kept_and_the_person_is_not(runner, lab, maker):
    names = [f"miniconda3/{MODULE}", "miniconda3/share/zoneinfo/UTC", MODEL,
             ".local/lib/python3.12/site-packages/a.py"]
    secrets = [".local/share/diary", ".cache/huggingface/token", "letters/secret"]
    app, home = lab.program("home/kim/miniconda3/bin/python"), lab.apps / "home/kim"
    steps = reading(*(lab.file(f"home/kim/{name}") for name in names + secrets))
    profile = lab.root / "p"
    if maker == "record":
        profile = record(lab, app, *steps)
    else:
        runner.learn("--profile", profile, app, steps=steps, env={"HOME": home})
    assert not any(word in profile.read_text() for word in ["kim", "diary", "token", "secret"])

    other = shutil.move(home, lab.apps / "lee")
    files = [other / name for name in names]
    assert not is_traced_while_fetching(runner, files, "--profile", profile,
                                        other / "miniconda3/bin/python", env={"HOME": other})
    evict(*files)
    assert not warm(lab, profile, env={**os.environ, "HOME": str(other)})["stale"]
    assert [resident(file) for file in files] == [1] * len(files)


@pytest.mark.parametrize("clue", ["PATH", "cwd", "profile", None])
def test_warm_finds_a_moved_environment_or_says_that_the_profile_is_stale(lab, clue):
    app, files = lab.program("one/bin/python"), [lab.file(f"one/{MODULE}{n}") for n in range(9)]
    profile = record(lab, app, *reading(*files))
    other = shutil.move(lab.apps / "one", lab.apps / "two")
    profile = shutil.move(profile, other) if clue == "profile" else profile
    evict(other / f"{MODULE}0")
    result = profile_command(lab, "warm", "--quiet", profile, cwd=other if clue == "cwd" else "/",
                             env={**environment(), "PATH": f"{other}/bin" * (clue == "PATH")})
    if clue:
        assert (result.returncode, result.stderr, resident(other / f"{MODULE}0")) == (0, "", 1)
    else:
        assert result.returncode == 1 and "is stale: 10 of" in result.stderr


# ---- Servers ----

@needs_root
@pytest.mark.parametrize("fetcher", ["run", "warm"])
@pytest.mark.parametrize("pages", ["0-63", "0 10 20 30 40 50 60"])
def test_a_servers_file_is_opened_once(runner, lab, fetcher, pages):
    with fuseserver.FuseServer(lab.apps / "remote") as server:
        profile = write_profile(lab.root / "p", "/app", [(server.file, fuseserver.SIZE, pages)])
        if fetcher == "warm":
            assert warm(lab, profile)["uncached_bytes"] == 0
        else:
            process = runner.hold("--profile", profile, lab.program("app"))
            runner.wait_gone()
            runner.release(process)
        assert server.requests.count(fuseserver.OPEN) == 1
        assert resident(server.file, 60 * 4096, 4096) == 1

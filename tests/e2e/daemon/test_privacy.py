"""No user is shown another's names, and what a user has erased is left nowhere.

PRELOAD_TEST_SEEDS=100 runs the long version of the property test.
"""

import json
import os
import random
import re
import socket

import pytest
import statefile
from fuseserver import FuseServer
from harness import needs_root, wait_for
from launches import launch, saved_state, start, tracing_daemon
from statefile import knowing
from updating import Version, point

pytestmark = needs_root

ANN, BOB, CAT = 54001, 54002, 54003
SEEDS = int(os.environ.get("PRELOAD_TEST_SEEDS", 3))
STEPS = 16
# The daemon lets a user make this many wishes at once.
BURST = 10
# Where the records of the state have the uid of somebody whose launch taught them.
UID_FIELDS = {"user": 3, "told": 3, "needs": 4, "first-needs": 4, "handover-needs": 4, "earlier": 5}


def request(daemon, uid, *words):
    """The daemon's own reply to a user, with nothing left out by preloadctl."""
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(60)
        os.seteuid(uid)
        try:
            connection.connect(str(daemon.socket))
        finally:
            os.seteuid(0)
        connection.sendall(" ".join(map(str, words)).encode() + b"\n")
        with connection.makefile() as reply:
            return reply.read()


def everything(daemon, uid, *apps):
    """All that the daemon tells a user, less the names in the questions themselves."""
    replies = [request(daemon, uid, command)
               for command in ["status", "apps", "history", "plugins", "compare", "export-all"]]
    for app in apps:
        for words in [("explain", app, app, "files"), ("export", app, app),
                      ("explain", app.name, app.name, "files")]:
            replies.append(request(daemon, uid, *words).replace(str(words[1]), ""))
    return "".join(replies)


def files_shown(daemon, uid, app):
    reply = json.loads(request(daemon, uid, "explain", app, app, "files").removeprefix("ok\n"))
    return {entry["path"] for entry in reply.get("files", [])}


def on_disk(daemon):
    return "".join(path.read_text() for path in daemon.home.glob("preload.state*"))


def close(path, uid):
    """Gives a file or folder to the user alone."""
    os.chown(path, uid, uid)
    path.chmod(0o700)
    return path


def sharing_daemon(lab, scanners=("procscan",), **settings):
    """With one scanner, each launch that is worth tracing is traced. With two, one that polling
    finds first may not be."""
    settings = {"predictors": ["markov", "epcm"], "shadow": ["blend", "naive"], **settings}
    return tracing_daemon(lab, list(scanners), model={"cycle": 0.1, "confidence": 0.05}, **settings)


def restart(daemon):
    daemon.stop()
    daemon.start()


# ---- The property ----


def secrets_in(text):
    return set(re.findall(r"secret_\d+_[a-z]+", text))


class Person:
    """A user with files and an app that only they can reach, and what they have let be learned."""

    def __init__(self, lab, uid):
        self.uid = uid
        self.folders = [lab.apps / "opt/users" / f"u{uid}", lab.apps / "home" / f"u{uid}"]
        self.app = lab.program(f"home/u{uid}/secret_{uid}_folder/app")
        self.files = [close(lab.file(path, 8192), uid) for path in [
            self.folders[0] / f"secret_{uid}_database", self.folders[1] / f"secret_{uid}_letter",
            self.folders[1] / f".config/secret_{uid}_settings", f"opt/secret_{uid}_license"]]
        for folder in self.folders:
            close(folder, uid)
        self.used = {}  # app -> the files that their launches of it have used
        self.refused = set()  # apps, and "--all"
        self.wishes = 0

    def secrets(self):
        return secrets_in(" ".join(f"{app} {files}" for app, files in self.used.items()))

    def erase(self, path):
        self.used = {app: {file for file in files if not file.is_relative_to(path)}
                     for app, files in self.used.items() if not app.is_relative_to(path)}


class Scene:
    def __init__(self, lab, seed):
        self.lab, self.random = lab, random.Random(seed)
        self.shared = [lab.program("opt/editor"), lab.program("opt/viewer")]
        self.library = lab.file("opt/lib.so", 8192)
        self.people = [Person(lab, uid) for uid in (ANN, BOB, CAT)[:2 + seed % 2]]
        self.apps = [*self.shared, *(person.app for person in self.people)]
        self.daemon = sharing_daemon(lab, ["procscan" if seed % 3 == 1 else "fanotify"])

    def launch(self, person, app):
        files = [self.library, *self.random.sample(person.files, 2)]
        steps = [word for file in files for word in ("map", file)]
        print(person.uid, "starts", app, *steps)
        if person.refused & {app, "--all"}:
            process = start(self.lab, app, *steps, uid=person.uid)
            self.daemon.wait_cycles(2)
            self.lab.release(process)
        else:
            launch(self.daemon, app, *steps, uid=person.uid)
            person.used.setdefault(app, set()).update(files)

    def restart(self):
        print("the daemon restarts")
        restart(self.daemon)
        for person in self.people:
            person.wishes = 0

    def wish(self, person, app):
        path = self.random.choice([*person.files, *person.folders, self.library])
        words = self.random.choice([
            ["forget", app], ["forget", app], ["forget", path], ["forget", path], ["never", app],
            ["forget", "--all"], ["never", "--all"], ["warm", app],
            *(["never", name, "--undo"] for name in 2 * sorted(person.refused, key=str))])
        if person.wishes == BURST:
            self.restart()
        person.wishes += 1
        others = [other for other in self.people if other is not person]
        before = [self.files_of(other) for other in others]
        result = self.daemon.run(*words, uid=person.uid)
        print(person.uid, "wishes", *words, "->", result.stdout, result.stderr)
        assert "too many" not in result.stderr

        assert secrets_in(result.stdout + result.stderr) <= secrets_in(f"{person.app} {path}")
        after = [self.files_of(other) for other in others]
        if "--undo" in words:
            person.refused.discard(words[1])
        elif words[0] != "warm":
            person.erase(self.lab.apps if words[1] == "--all" else words[1])
            person.refused.update(words[1:] if words[0] == "never" else [])
            # The wish itself must have saved, so this comes before any other save.
            self.check_erased(on_disk(self.daemon))
        assert after == before, "another user has lost or gained a file"

    def files_of(self, person):
        return [files_shown(self.daemon, person.uid, app) for app in self.apps]

    def check_erased(self, text):
        """A standing `never` has to name its app."""
        kept = [person.secrets() | secrets_in(str(person.refused)) for person in self.people]
        assert secrets_in(text) <= set().union(*kept), "an erased name is left"

    def check(self):
        """Returns the secrets that were shown to their own users."""
        shown = set()
        for person in self.people:
            told = secrets_in(everything(self.daemon, person.uid, *self.apps))
            assert told <= person.secrets(), f"{person.uid} is shown another's, or an erased, name"
            shown |= told
        self.check_erased(everything(self.daemon, 0, *self.apps))
        state = saved_state(self.daemon)
        self.check_erased(state.decode())
        named = {record[UID_FIELDS[record[1]]] for record in statefile.decode(state)
                 if record[0] == "core:catalog" and record[1] in UID_FIELDS}
        assert named <= {str(person.uid) for person in self.people if person.used}
        return shown


@pytest.mark.parametrize("seed", range(SEEDS))
def test_launches_and_wishes_in_any_order_show_and_leave_no_private_name(lab, seed):
    scene = Scene(lab, seed)
    for person in scene.people:
        scene.launch(person, scene.shared[0])
    assert scene.check(), "the replies name no file at all, so the checks prove nothing"

    for _ in range(STEPS):
        person, draw = scene.random.choice(scene.people), scene.random.random()
        app = scene.random.choice([scene.shared[0], *scene.shared, person.app])
        if draw < 0.5:
            scene.launch(person, app)
        elif draw < 0.9:
            scene.wish(person, app)
        else:
            scene.restart()
        scene.check()


# ---- A shared app ----


@pytest.mark.parametrize("wish", ["forget APP", "never APP", "forget --all", "never --all"])
def test_a_users_file_beside_a_shared_app_is_erased_and_the_others_keep_theirs(lab, wish):
    app, library = lab.program("opt/app/app"), lab.file("opt/app/lib.so")
    private = close(lab.file("opt/app/users/b/x.db"), BOB)
    daemon = sharing_daemon(lab)
    launch(daemon, app, "map", library, uid=ANN)
    launch(daemon, app, "map", library, uid=CAT)
    launch(daemon, app, "map", library, "map", private, uid=BOB)
    restart(daemon)
    assert str(private) in files_shown(daemon, BOB, app)

    for uid in BOB, CAT:
        daemon.ctl(*wish.replace("APP", str(app)).split(), uid=uid)
        assert "x.db" not in on_disk(daemon) + everything(daemon, ANN, app)
        assert files_shown(daemon, ANN, app) == {str(app), str(library)}


def test_a_file_that_two_have_used_is_erased_when_both_have_forgotten_it(lab):
    app, minutes = lab.program("app"), lab.file("minutes")
    daemon = sharing_daemon(lab)
    for uid in ANN, BOB:
        launch(daemon, app, "map", minutes, uid=uid)
    daemon.ctl("forget", minutes, uid=BOB)
    assert [str(minutes) in files_shown(daemon, uid, app) for uid in (ANN, BOB)] == [True, False]
    daemon.ctl("forget", minutes, uid=ANN)
    assert "minutes" not in on_disk(daemon)


def test_a_new_users_launch_is_traced_so_that_anothers_forget_takes_nothing_from_them(lab):
    app, library = lab.program("app"), lab.file("lib.so")
    daemon = sharing_daemon(lab)
    for uid in BOB, BOB, BOB, BOB, ANN:
        launch(daemon, app, "map", library, uid=uid)
    daemon.ctl("forget", app, uid=BOB)
    assert files_shown(daemon, ANN, app) == {str(app), str(library)}


def test_the_hashes_of_documents_that_were_opened_once_are_erased(lab):
    app, film = lab.program("opt/app"), lab.file("home/bob/film", 4 << 20)
    daemon = sharing_daemon(lab, ["fanotify"], predictors=["markov"])
    launch(daemon, app, uid=ANN)
    launch(daemon, app, "read", film, uid=BOB)
    assert b"\tonce\t" in saved_state(daemon)
    daemon.ctl("forget", app, uid=BOB)
    assert "\tonce\t" not in on_disk(daemon)


# ---- Where else a user's names are ----


def test_what_a_user_taught_an_app_of_roots_is_erased(lab):
    """A login manager starts as root, and goes on as the user."""
    manager, private = lab.apps / "manager", lab.file("private")
    daemon = knowing(lab, {manager: [private]}, user=BOB, start=False)
    records = statefile.decode(daemon.state.read_bytes())
    daemon.state.write_bytes(statefile.encode(
        [(*record[:3], 0) if record[1] == "user" else record for record in records]))
    daemon.start().ctl("forget", "--all", uid=BOB)
    assert "private" not in on_disk(daemon) and daemon.app(manager)


def test_a_users_forget_deletes_the_copies_of_the_state(lab):
    daemon = knowing(lab, {lab.apps / "app": [lab.file("private")]}, user=BOB, start=False)
    daemon.state.write_bytes(daemon.state.read_bytes() + b"damage")
    assert len(daemon.start().ctl("forget", "app", uid=BOB)["deleted_copies"]) == 1
    assert "private" not in on_disk(daemon)


def test_a_program_that_is_running_teaches_nothing_after_never(lab):
    app, later = lab.program("app"), lab.file("later")
    daemon = sharing_daemon(lab, ["fanotify"])
    launch(daemon, app, uid=ANN)
    process = lab.hold(app, "map", lab.file("first"), "wait", "map", later, uid=BOB)
    wait_for(lambda: b"first" in saved_state(daemon), "the first file to be learned")
    daemon.ctl("never", "--all", uid=BOB)
    process.stdin.close()
    assert process.stdout.readline() == b"ready\n"
    daemon.wait_cycles(2)
    assert not re.search(rf"/first|/later|\t[@&]\d+\t{BOB}\t", saved_state(daemon).decode())


@pytest.mark.parametrize("uid", [BOB, None], ids=["user", "root"])
def test_a_launch_that_is_under_way_does_not_bring_a_forgotten_file_back(lab, uid):
    app, private = lab.program("app"), lab.file("private")
    daemon = sharing_daemon(lab)
    launch(daemon, app, "map", private, uid=BOB)
    process = start(lab, app, "map", private, "notice", uid=BOB)
    daemon.ctl("forget", private, uid=uid)
    lab.release(process)
    daemon.wait_app(app, running=False)
    daemon.wait_learned()
    assert b"private" not in saved_state(daemon)


# ---- What a user is shown ----


@pytest.mark.parametrize("closed", ["file", "folder"])
def test_a_name_that_the_state_calls_a_users_is_not_shown_if_they_cannot_reach_it(lab, closed):
    """Release 1.1.0 handed names over, and a setuid program reads what its user cannot."""
    app, private, public = lab.apps / "app", lab.file("b/x.db"), lab.file("public")
    close(private if closed == "file" else private.parent, BOB)
    daemon = knowing(lab, {app: [private, public]}, user=ANN)
    assert files_shown(daemon, ANN, app) == {str(public)}
    assert str(public) in request(daemon, ANN, "export", app, app)
    assert "x.db" not in everything(daemon, ANN, app) and "x.db" in everything(daemon, 0, app)


def test_an_update_that_is_closed_to_a_user_does_not_rename_their_app(lab):
    daemon = sharing_daemon(lab)
    old = Version(lab, "app-1.2").give_to(BOB)
    for uid in BOB, ANN:
        old.launch(daemon, uid=uid)
    new = Version(lab, "app-1.3").give_to(BOB)
    close(new.folder, BOB)
    point(lab.apps / "current", "app-1.3")
    daemon.wait_cycles(3)
    new.launch(daemon, uid=BOB)
    daemon.wait_cycles(3)
    assert "app-1.3" not in everything(daemon, ANN, old.program)
    assert str(old.library) in files_shown(daemon, ANN, old.program)


def test_a_skipped_mount_is_shown_only_to_the_user_who_met_it(lab):
    app, daemon = lab.program("app"), tracing_daemon(lab)
    with FuseServer(lab.apps / "vault") as fuse:
        launch(daemon, app, "map", lab.file("data"), "notice", "read", fuse.file)
        launch(daemon, app, uid=ANN)
        assert "vault" in everything(daemon, 0, app)
        assert "vault" not in everything(daemon, ANN, app)


@pytest.mark.usefixtures("python_plugin")
def test_a_python_predictors_sentences_and_errors_name_no_app_of_another_user(lab):
    script = lab.root / "mine.py"
    script.write_text("""class Telling:
    last = None
    def start(self, event):
        self.last = event.app
        if event.starts > 1:
            raise KeyError(event.app.name)
    def predict(self, now_s, horizon_s):
        return {}
    def explain(self, app):
        return "it comes after " + self.last.name.split("/")[-1]
""")
    hers, his, game = lab.program("editor"), lab.program("diary"), lab.program("game")
    daemon = lab.daemon(shadow=["mine"],
                        plugins={"mine": {"plugin": "python", "script": str(script), "wait": 30}})
    daemon.watch(hers, uid=ANN)
    daemon.watch(game, uid=ANN)
    assert "it comes after game" in everything(daemon, ANN, hers)
    for root_is_told in "it comes after diary", "KeyError":
        daemon.watch(his, uid=BOB)
        assert root_is_told in everything(daemon, 0, hers)
        assert "diary" not in everything(daemon, ANN, hers)

"""Each thing that a runtime is asked to run is its own app, with its own files."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import statefile
from builds import need
from harness import MIB, evict, resident, wait_for
from scenery import hold, script, virtual_environment

PYTHON = "/usr/bin/python3"
SECRET = "hunter2"
# It maps $DATA and waits. With $CHILD it leaves that to a helper, as Electron does, and with
# $TITLE it first joins its arguments into one line, as Chromium does.
STAND_IN = r"""
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>
int main(int argc, char **argv) {
    char byte, *data = getenv("DATA");
    if (getenv("TITLE"))
        for (int i = 1; i < argc; i++)
            argv[i][-1] = ' ';
    if (getenv("CHILD") && unsetenv("CHILD") == 0) {
        if (fork() == 0)
            execl("/proc/self/exe", argv[0], "--type=renderer", "--token=hunter2", NULL);
        return wait(NULL) < 0;
    }
    if (data) {
        volatile char *pages = mmap(NULL, 1 << 20, PROT_READ, MAP_SHARED, open(data, O_RDONLY), 0);
        for (int i = 0; i < 1 << 20; i += 4096)
            byte = pages[i];
    }
    return write(1, "ready\n", 6) < 0 || read(0, &byte, 1) < 0;
}
"""
# It maps the file "data" in its environment's folder.
PYTHON_TOOL = """import mmap, sys
with open(sys.prefix + "/data") as file:
    pages = mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ)
pages.read()
print("ready", flush=True)
sys.stdin.read()
"""


@pytest.fixture(scope="module")
def stand_in(tmp_path_factory):
    path = tmp_path_factory.mktemp("runtime") / "stand-in"
    subprocess.run(["cc", "-w", "-xc", "-", "-o", path], input=STAND_IN, text=True, check=True)
    return path


@pytest.fixture
def runtime(lab, stand_in):
    def install(name):
        (lab.apps / name).parent.mkdir(parents=True, exist_ok=True)
        return Path(shutil.copy(stand_in, lab.apps / name))

    return install


@pytest.fixture(params=["procscan", "procscan+fanotify+bpf"])
def daemon(lab, request):
    scanners = request.param.split("+")
    daemon = lab.daemon(scanners=scanners, predictors=["onlaunch"], system=lab.unpaced())
    for scanner in scanners:
        daemon.require(scanner)
    return daemon


def watch_all(lab, daemon, launches):
    """Runs each app's command with its environment, all at once, and waits until it is learned."""
    processes = [hold(lab, *command, cwd=lab.apps, env={key: str(env[key]) for key in env})
                 for command, env in launches.values()]
    for app in launches:
        daemon.wait_app(app, running=True)
    daemon.wait_cycles(1)
    for process in processes:
        lab.release(process)
    for app in launches:
        daemon.wait_app(app, running=False)
    daemon.wait_learned()


def names(daemon):
    return {app["path"] for app in daemon.ctl("apps")}


def assert_each_has_its_own_data(daemon, data_of):
    assert names(daemon) == set(map(str, data_of))
    for app, own in data_of.items():
        footprint = daemon.footprint(app)
        assert [data for data in data_of.values() if footprint.get(str(data))] == [own], app
    daemon.stop()
    assert SECRET.encode() not in daemon.state.read_bytes() + daemon.logfile.read_bytes()


def learn_apart(lab, daemon, commands, **shared):
    """Gives each app a data file, which must end up in its footprint and in no other."""
    data_of = {app: lab.file(f"data/{index}.so") for index, app in enumerate(commands)}
    watch_all(lab, daemon, {app: ([*command, SECRET], {"DATA": data_of[app], **shared})
                            for app, command in commands.items()})
    assert_each_has_its_own_data(daemon, data_of)


def make_environment(lab, name):
    """A virtual environment with a module "tool" in it."""
    (virtual_environment(lab.apps / name) / "tool.py").write_text(PYTHON_TOOL)
    lab.file(f"{name}/data")
    return lab.apps / name


@pytest.mark.parametrize("habits", [{}, {"CHILD": 1, "TITLE": 1}], ids=["alone", "with-helper"])
def test_each_bundle_of_electron_is_an_app(lab, daemon, runtime, habits):
    electron = runtime("electron25/electron")
    lab.file("folder/package.json", 2)
    archives = [lab.file(name, 2) for name in ["a.asar", "b.asar", "My App/c.asar"]]
    learn_apart(lab, daemon, {
        archives[0]: [electron, "a.asar"],
        archives[1]: [electron, "--no-sandbox", f"--app={archives[1]}"],
        archives[2]: [electron, archives[2]],
        f"{lab.apps}/folder/": [electron, "./folder/"],
    }, **habits)


def test_electron_under_another_name_is_known_by_its_default_app(lab, runtime):
    """Only polling looks for that file. A scanner that hears the exec goes by the name."""
    shell = runtime("shell/shell")
    lab.file("shell/resources/default_app.asar", 2)
    learn_apart(lab, lab.daemon(scanners=["procscan"]),
                {lab.file(name, 2): [shell, name] for name in ["a.asar", "b.asar"]})


def test_a_document_is_never_part_of_a_name(lab, daemon, runtime):
    editor, packaged, plain = map(runtime, ["editor", "packaged/electron", "plain/electron"])
    lab.file("packaged/resources/app.asar", 2)
    for name in ["diary.asar", "diary/package.json", "diary.html", "diary.jar"]:
        lab.file(name, 2)
    for launches in [
        {editor: ["diary.asar"], packaged: ["diary"], plain: ["diary.html"]},
        {editor: ["-jar", "diary.jar"], packaged: ["diary.asar"], plain: ["--type=utility"]},
    ]:
        watch_all(lab, daemon, {app: ([app, *words], {}) for app, words in launches.items()})
    assert names(daemon) == {str(editor), str(packaged), str(plain)}


def test_each_main_class_and_module_of_java_is_an_app(lab, daemon, runtime):
    java = runtime("jre/bin/java")
    a, b, lib = lab.file("a.jar", 2), lab.file("b.jar", 2), lab.file("lib/x.jar", 2).parent
    source = lab.file("Tool.java", 2)
    lab.file("classes/org/Main.class", 2)
    (lab.apps / "options").write_text(f'# options\n-Dkey={SECRET}\n-cp "{b}"\n')
    (lab.apps / "main").write_text("'Filed'\n")
    learn_apart(lab, daemon, {
        f"{a} -m Main": [java, "-cp", "a.jar", "Main"],
        f"{b} -m Main": [java, "--add-opens", SECRET, f"--class-path={b}", "Main"],
        f"{a} -m Other": [java, f"-Dkey={SECRET}", "-classpath", a, "Other"],
        f"{a} -m Late": [java, "-Dlong=" + "x" * 9000, "-cp", a, "Late"],
        f"{lib}/ -m Main": [java, "-cp", "lib/*", "Main"],
        f"{lab.apps}/classes/ -m org.Main": [java, "org.Main"],
        f"{lib}/ -m app:org.Main": [java, "-p", "lib", "-m", "app/org.Main"],
        f"{java} -m built.in": [java, "--module=built.in"],
        f"{b} -m Filed": [java, "@options", "@main"],
        source: [java, "Tool.java"],
        a: [java, "-cp", b, "-jar", "-Xmx1g", a],
        f"{b} -m First": [java, "-cp", b, "First", "-jar", a],
    }, CLASSPATH="classes")


def test_class_paths_that_begin_alike_are_told_apart_without_being_stored(lab, runtime):
    java, common = runtime("java"), lab.file("common.jar", 2)
    daemon = lab.daemon()
    for path in ["common.jar:one.jar", "common.jar:two.jar", f"{common}:./one.jar"]:
        hold(lab, java, "-cp", path, "Main", cwd=lab.apps)
    daemon.wait_cycles(2)
    assert len(names(daemon)) == 2
    assert all(re.fullmatch(f"{common} -m Main --env [0-9a-f]{{8}}", app) for app in names(daemon))


def test_commands_take_a_class_by_its_name_or_by_its_jar(lab, runtime):
    java, jar = runtime("java"), lab.file("tool.jar", 2)
    daemon = lab.daemon()
    hold(lab, java, "-cp", f"{jar}:more.jar", "org.Main")
    [app] = wait_for(lambda: daemon.ask("apps"), "the class to be listed")
    for typed in ["org.Main", "tool.jar", f"{jar} -m org.Main"]:
        assert daemon.ctl("explain", typed)["path"] == app["path"]


def test_a_real_java_program_is_named_by_its_class(lab):
    need("java", "javac")
    (lab.apps / "Main.java").write_text(
        "class Main { public static void main(String[] words) throws Exception {"
        ' System.out.println("ready"); System.in.read(); } }')
    subprocess.run(["javac", "-J-XX:TieredStopAtLevel=1", "Main.java"], cwd=lab.apps, check=True)
    daemon = lab.daemon()
    hold(lab, "java", "-Xmx16m", "-cp", lab.apps, "Main", SECRET)
    daemon.wait_app(f"{lab.apps}/ -m Main", running=True)


def test_a_module_or_script_is_another_app_in_each_environment(lab, daemon):
    one, two, own = (make_environment(lab, name) for name in ["one", "two", ".venv"])
    tool = script(lab, "main.py", PYTHON_TOOL)
    watch_all(lab, daemon, {
        f"{one}/bin/python -m tool": (["one/bin/python3", "-Bm", "tool", SECRET], {}),
        f"{two}/bin/python -m tool": (["python", "-Bm", "tool"], {"PATH": two / "bin"}),
        f"{tool} --env {one}": ([one / "bin/python", tool], {}),
        f"{tool} --env {two}": ([two / "bin/python", "main.py", SECRET], {}),
        tool: ([own / "bin/python", tool], {}),
    })
    assert len(names(daemon)) == 5
    for app in names(daemon):
        used = next((folder for folder in [one, two] if str(folder) in app), own)
        data = {path for path, size in daemon.footprint(app).items() if size == MIB}
        assert data == {f"{used}/data"}, app


def test_a_script_is_one_app_in_all_its_throwaway_environments(lab, daemon):
    tool = script(lab, "main.py", PYTHON_TOOL)
    for name in ["first", "second", "third"]:
        environment = make_environment(lab, name)
        watch_all(lab, daemon, {
            f"{tool} --env {environment}": ([environment / "bin/python", tool], {})})
        shutil.rmtree(environment)
    (app,) = daemon.ask("apps")
    assert app["starts"] == 3


def test_a_runtime_under_the_dynamic_loader_still_names_its_app(lab, daemon, runtime):
    node, plain = runtime("node"), runtime("plain")
    loader = re.search(r"/\S*/ld-\S+", subprocess.check_output(["ldd", "/bin/sh"], text=True))[0]
    lab.file("package/package.json", 2)
    learn_apart(lab, daemon, {
        plain: [loader, plain],
        lab.file("a.js", 2): [loader, "--library-path", "lib", node, "a.js"],
        lab.file("b.js", 2): [node, "b"],
        f"{lab.apps}/package/": [node, "package"],
    })


def test_rules_apply_to_a_class_by_its_name_and_by_its_jar(lab, runtime):
    java = runtime("java")
    jars = {name: lab.file(f"{name}.jar", 2) for name in ["a", "b", "c", "d", "out/e"]}
    daemon = lab.daemon(
        apps={"never": ["Vault", "b.jar", str(jars["c"]), "java"], "always": ["Kept"]},
        system={"exeprefix": [f"!{lab.apps}/out/", f"{lab.apps}/", "!/"], **lab.unpaced()},
        predictors=["onlaunch"])
    for jar, main in [("a", "Vault"), ("b", "Main"), ("c", "Main"), ("out/e", "Main")]:
        hold(lab, java, "-cp", f"{jars[jar]}:more.jar", main)
    kept, data = f"{jars['d']} -m Kept", lab.file("data.so")
    watch_all(lab, daemon, {kept: ([java, "-cp", jars["d"], "Kept"], {"DATA": data})})
    assert names(daemon) == {kept}
    evict(data)
    wait_for(lambda: resident(data) == 1, "the app under apps.always to be fetched")


@pytest.mark.parametrize("name, key_file", [
    ("{0}/a.jar -m Main --env 0123abcd", "a.jar"),
    ("{0}/classes/ -m org.Main", "classes/org/Main.class"),
    ("{0}/folder/", "folder/package.json"),
    ("{0}/one/bin/python -m tool", "one/pyvenv.cfg"),
    ("{0}/main.py --env {0}/one", "one/pyvenv.cfg"),
])
def test_an_app_is_dropped_once_what_it_runs_is_gone(lab, name, key_file):
    app, other, key = name.format(lab.apps), lab.file("other", 1), lab.file(key_file, 1)
    daemon = lab.daemon(start=False, scanners=[], system=lab.unpaced(), apps={"always": ["*"]},
                        model={"cycle": 0.1, "halflife": 1 / 3600})
    learned = statefile.catalog({app: [key, other], other: [other]}, os.getuid())
    daemon.state.write_bytes(statefile.encode(learned))
    key.unlink()
    daemon.start()
    # An app under apps.always does not fade, so only the loss of its file can remove it.
    wait_for(lambda: not daemon.app(app), "the app to be dropped")
    assert daemon.app(other)

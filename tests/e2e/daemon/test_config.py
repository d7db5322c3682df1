"""Configuration files, through the real `preload --check-config`."""

import json
import os
import re
import resource
import shutil
import subprocess

import pytest
import yaml
from builds import need, needs_sanitizers_off, run
from harness import PLUGINS, PRELOAD, PRELOADCTL, SOURCE, needs_root

MANUAL = (SOURCE / "docs" / "configuration.md").read_text()
SHIPPED = SOURCE / "preload.yaml"
CORE_SECTIONS = ["model", "system", "fetch", "apps"]


def preload(*args, plugins=PLUGINS, **options):
    command = [PRELOAD, "--plugin-dir", plugins, *args]
    return subprocess.run(command, capture_output=True, text=True, timeout=30, **options)


def effective(path, **options):
    result = preload("--check-config", "-c", path, **options)
    assert result.returncode == 0, result.stderr
    return yaml.safe_load(result.stdout)


def refusal(path, **options):
    result = preload("--check-config", "-c", path, **options)
    assert (result.returncode, result.stdout) == (1, "")
    return result.stderr


@pytest.fixture
def write(tmp_path):
    def write(text, name="preload.yaml"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)
        return path

    return write


@pytest.fixture
def validate():
    jsonschema = pytest.importorskip("jsonschema")
    schema = json.loads(preload("--print-schema").stdout)
    jsonschema.Draft7Validator.check_schema(schema)
    return jsonschema.Draft7Validator(schema).is_valid


def test_the_shipped_file_gives_every_key_its_default():
    defaults, shipped = effective(""), yaml.safe_load(SHIPPED.read_text())
    assert effective(SHIPPED) == defaults
    for section in CORE_SECTIONS:
        # Setting one of these changes the formula, so the file only shows them.
        shown = re.findall(r"^  #(mem\w+): (-?\d+)$", SHIPPED.read_text(), flags=re.M)
        shown = {key: int(value) for key, value in shown if section == "model"}
        assert shipped[section].keys() | shown.keys() == defaults[section].keys()
        assert shown.items() <= defaults[section].items()


def test_the_shipped_files_commented_keys_are_valid(write, validate):
    text = re.sub(r"^#(\w|  \w+:)", r"\1", SHIPPED.read_text(), flags=re.M)
    if not (PLUGINS / "bpf.so").exists():
        text = text.replace(", bpf]", "]")
    assert yaml.safe_load(text).keys() == effective("").keys()
    assert effective(write(text)) == effective("")
    assert validate(yaml.safe_load(text))


def test_the_manuals_reference_is_that_of_the_option_tables():
    built = {path.stem for path in PLUGINS.glob("*.so")}
    for section in re.split(r"^(?=### )", preload("--print-reference").stdout, flags=re.M):
        plugin = re.match(r"### `plugins\.(.*)`", section)
        if not plugin or plugin[1] in built:
            assert section.strip() in MANUAL, "run scripts/update-reference"


def test_the_manuals_examples_load(write):
    examples = re.findall(r"```yaml\n(.*?)```", MANUAL, flags=re.S)
    loaded = [effective(write(example)) for example in examples]
    assert loaded[0]["system"]["exeprefix"] == ["!/usr/sbin/", "!/tmp/"]
    assert loaded[1]["plugins"]["classic"]["estimator"] == "thesis"


def test_an_error_reads_as_the_manual_shows(write):
    shown = re.search(r"```text\n(.*?)```", MANUAL, flags=re.S)[1]
    assert refusal(write("model:\n  cylce: 10\n")).endswith(shown)


def test_a_no_break_space_is_named_as_the_cause(write):
    assert "no-break space" in refusal(write("model:\n  cycle:\xa010\n  window: 1"))
    assert "no-break space" in refusal(write("[model]\ncycle =\xa010", "preload.conf"))


def test_the_schema_takes_the_effective_configuration(validate):
    assert validate(effective(""))


@pytest.mark.parametrize(
    "text",
    [
        "colour: 1",
        "model: {cycle: 0}",
        "model: {minsize: lots}",
        "fetch: {order: random}",
        "plugins: {markov: {estimator: guess}}",
    ],
)
def test_the_schema_and_the_daemon_refuse_alike(write, validate, text):
    assert not validate(yaml.safe_load(text))
    assert "preload.yaml:1:" in refusal(write(text))


def test_drop_ins_override_key_by_key_in_order_of_name(write):
    path = write("model: {cycle: 1, window: 2}\nplugins: {markov: {estimator: thesis}}")
    write("model: {cycle: 4}\napps: {never: [b]}", "preload.yaml.d/20-b.yaml")
    write("model: {cycle: 3}\napps: {never: [a]}", "preload.yaml.d/10-a.yaml")
    write("plugins: {markov: {correlation: no}}", "preload.yaml.d/30-c.yaml")
    write("not: read", "preload.yaml.d/30-c.yaml.dpkg-old")
    config = effective(path)
    assert (config["model"]["cycle"], config["model"]["window"]) == (4, 2)
    assert config["apps"]["never"] == ["b"]
    assert config["plugins"]["markov"]["estimator"] == "thesis"
    assert config["plugins"]["markov"]["correlation"] is False


def test_a_bad_drop_in_is_named(write):
    drop_in = write("\nmodel: {cycle: x}", "preload.yaml.d/a.yaml")
    assert f"{drop_in}:2:16: model.cycle" in refusal(write(""))


def test_the_defaults_follow_the_installed_plugins(tmp_path):
    for name in ["procscan", "naive", "madvise"]:
        shutil.copy(PLUGINS / f"{name}.so", tmp_path)
    result = preload("--check-config", "-c", "", plugins=tmp_path)
    config = yaml.safe_load(result.stdout)
    if "markov" in config["predictors"]:
        pytest.skip("an installed preload supplies the other plugins")
    assert result.stderr == ""
    assert (config["scanners"], config["fetcher"]) == (["procscan"], "madvise")
    assert (config["predictors"], config["shadow"]) == (["naive"], [])


def test_a_default_yields_to_the_role_that_the_user_gave(write):
    assert effective(write("predictors: [naive]"))["shadow"] == []
    assert effective(write("shadow: [markov]"))["predictors"] == ["onlaunch"]


def test_what_is_no_configuration_file_is_refused_with_its_cause(tmp_path):
    os.mkfifo(tmp_path / "fifo")
    assert "not a regular file" in refusal(tmp_path / "fifo")
    assert "No such file" in refusal(tmp_path / "absent.yaml")
    assert "Is a directory" in refusal(tmp_path)
    assert "larger than the limit" in refusal("/dev/zero")


@needs_sanitizers_off
@pytest.mark.parametrize(
    "text",
    [
        pytest.param("[" * 1_000_000, id="deep"),
        pytest.param("".join(f"k{i}: 1\n" for i in range(90_000)), id="wide"),
        pytest.param("".join(f"%TAG !{i}! a\n" for i in range(60_000)), id="directives"),
        pytest.param(
            "0: &0 x\n" + "".join(f"{i + 1}: &{i + 1} [*{i}, *{i}]\n" for i in range(60)),
            id="aliases",
        ),
    ],
)
def test_hostile_input_is_refused_in_little_memory_and_time(write, text):
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (256 << 20, 256 << 20))
        resource.setrlimit(resource.RLIMIT_CPU, (2, 2))

    assert re.search("the limit|not supported", refusal(write(text), preexec_fn=limit))


# Runs in a mount and pid namespace, under a root of its own, so the daemon sees nothing else.
EVERYWHERE = r"""
lab=$1 preload=$2 preloadctl=$3 plugins=$4
shift 4
for system in /bin /dev /etc /lib* /sys /usr; do
    mkdir "$lab$system" && mount --rbind "$system" "$lab$system"
done
mkdir "$lab/proc" && mount -t proc proc "$lab/proc" && mount --rbind "$lab" "$lab"
cd "$lab" && mkdir old && pivot_root . old && umount -l old
for program; do "$program" map /opt/lib.so sleep 60000 & done
"$preload" -c /preload.yaml -s '' -l /log --socket /socket --plugin-dir "$plugins"
for _ in $(seq 400); do
    [ "$("$preloadctl" --socket /socket apps --json | grep -c 'app"')" -ge $(($# - 1)) ] && break
    sleep 0.05
done
"$preloadctl" --socket /socket apps --json
"""


@needs_root
@needs_sanitizers_off
def test_the_defaults_learn_programs_wherever_people_install_them(lab):
    need("unshare", "pivot_root")
    if subprocess.run(["unshare", "--mount", "--pid", "--fork", "true"]).returncode:
        pytest.skip("cannot make namespaces")
    folders = ["nix/store/0a-x/bin", "opt/x", "snap/x/1", "var/lib/flatpak/app/x",
               "home/ann/.local/bin", "run/media/ann/stick"]
    wanted = [f"/{folder}/app" for folder in folders]
    for path in [*wanted, "/tmp/app"]:
        lab.program(path[1:])
    lab.file("opt/lib.so", 3 << 20)
    (lab.apps / "preload.yaml").write_text("model: {cycle: 0.2}")
    shutil.copytree(lab.tool(PLUGINS), lab.apps / "plugins")
    for tool in (PRELOAD, PRELOADCTL):
        shutil.copy(tool, lab.apps)

    apps = run("unshare", "--mount", "--pid", "--kill-child", "sh", "-ec", EVERYWHERE, "sh",
               lab.apps, "/preload", "/preloadctl", "/plugins", "/tmp/app", *wanted,
               env={**os.environ, "PATH": "/usr/sbin:/usr/bin:/bin"})
    assert {app["path"] for app in json.loads(apps) if app["path"].endswith("/app")} == set(wanted)


# ---- preload.conf ----


def test_an_empty_old_file_has_the_old_defaults(write):
    config = effective(write("# nothing\n", "preload.conf"))
    assert (config["model"]["memfree"], config["model"]["memcached"]) == (50, 0)
    assert config["system"]["exeprefix"] == config["system"]["mapprefix"] == []
    assert (config["fetch"]["depth"], config["fetch"]["order"]) == (30, "block")


@pytest.mark.parametrize("spelling", ["processes", "maxprocs"])
def test_a_published_old_file_loads_and_prints_as_yaml(write, spelling):
    path = write(
        "[model]\nusecorrelation = false\nmemtotal = 85\nmembuffers = 50\nmemfree = 200\n"
        "[system]\nexeprefix = !/usr/sbin/;/opt/My\\sApp;!/\nsortstrategy = 2\n"
        f"{spelling} = 60",
        "preload.conf",
    )
    result = preload("--check-config", "-c", path)
    config = yaml.safe_load(result.stdout)
    assert "preload.conf:4:1: ignoring the unknown key 'membuffers'" in result.stderr
    assert (config["model"]["memtotal"], config["model"]["memfree"]) == (85, 100)
    assert config["system"]["exeprefix"] == ["!/usr/sbin/", "/opt/My App", "!/"]
    assert (config["fetch"]["depth"], config["fetch"]["order"]) == (60, "inode")
    assert config["plugins"]["markov"]["correlation"] is False
    assert effective(write(result.stdout)) == config


def test_quoted_and_empty_values_in_an_old_file_read_as_meant(write):
    path = write('[system]\nexeprefix = "/opt/;!/"\nsortstrategy =\nmaxprocs = "4"', "preload.conf")
    config = effective(path)
    assert config["system"]["exeprefix"] == ["/opt/", "!/"]
    assert (config["fetch"]["depth"], config["fetch"]["order"]) == (4, "block")


def test_drop_ins_apply_to_an_old_file_too(write):
    write("model: {cycle: 7}", "preload.yaml.d/a.yaml")
    assert effective(write("[model]\ncycle = 3\n", "preload.conf"))["model"]["cycle"] == 7


def test_a_mistake_in_an_old_file_has_its_place(write):
    assert "preload.conf:2:9: model.cycle" in refusal(write("[model]\ncycle = x", "preload.conf"))

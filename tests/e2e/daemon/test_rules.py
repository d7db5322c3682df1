"""Rules and values do what their writer meant, or are refused with the right spelling."""

import os
import subprocess

import jsonschema
import pytest
import yaml
from harness import PLUGINS, PRELOAD


def preload(*words):
    return subprocess.run([PRELOAD, "--plugin-dir", PLUGINS, *words], capture_output=True,
                          text=True)


def check(lab, text):
    (lab.root / "c.yaml").write_text(text)
    return preload("-c", lab.root / "c.yaml", "--check-config")


@pytest.mark.parametrize("key", ["never", "always"])
@pytest.mark.parametrize("rule", [
    "vim", "{apps}/bin/vim", "{apps}/editors/", "{apps}/editors", "{apps}/linked/vim.*",
    "emacs, vim.basic",
])
def test_a_rule_names_an_app_by_a_link_a_folder_or_a_list_with_commas(lab, key, rule):
    app, other = lab.program("editors/vim.basic"), lab.program("editors-2/other")
    (lab.apps / "bin").mkdir()
    (lab.apps / "bin/vim").symlink_to(app)
    (lab.apps / "linked").symlink_to("editors")
    daemon = lab.daemon(apps={key: rule.format(apps=lab.apps)}, start=False)
    daemon.start(env={**os.environ, "PATH": f"{lab.apps}/bin"})
    lab.hold(app)
    daemon.watch(other)
    assert not daemon.ctl("explain", other)["always"]
    if key == "never":
        assert daemon.app(app) is None
    else:
        assert daemon.ctl("explain", app)["always"]


@pytest.mark.parametrize("rule", [
    "!{apps}/users/*/private/", "!{apps}/link/private/", "!{apps}/*/k*m/p",
    "!/elsewhere/, !{apps}/users/kim/private/",
])
def test_a_prefix_may_have_a_wildcard_a_link_or_commas(lab, rule):
    app = lab.program("app")
    secret, deeper = lab.file("users/kim/private/a"), lab.file("users/kim/old/private/b")
    (lab.apps / "link").symlink_to("users/kim")
    daemon = lab.daemon(system={"mapprefix": [rule.format(apps=lab.apps), f"{lab.apps}/", "!/"]})
    daemon.watch(app, "map", secret, "map", deeper)
    assert set(daemon.footprint(app)) == {str(app), str(deeper)}


@pytest.mark.parametrize("section, key, text, value", [
    ("model", "cycle", "20s", 20), ("model", "cycle", "500ms", 0.5),
    ("model", "halflife", "7d", 168), ("model", "halflife", "90min", 1.5),
    ("system", "autosave", "1h 30m", 5400), ("model", "memfree", "50%", 50),
    ("model", "memtotal", "-10 %", -10), ("model", "confidence", "75%", 0.75),
    ("system", "iopressure", "12.5%", 12.5), ("model", "budget", "0%", "off"),
    ("model", "hold", "100%", os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")),
])
def test_a_setting_takes_its_unit(lab, section, key, text, value):
    written = {section: {key: text}}
    result = check(lab, yaml.safe_dump(written))
    assert result.returncode == 0, result.stderr
    assert yaml.load(result.stdout, yaml.BaseLoader)[section][key] == str(value)
    jsonschema.validate(written, yaml.safe_load(preload("--print-schema").stdout))


@pytest.mark.parametrize("text, cause", [
    ("model: {cycle: 50%}", "not '50%'"), ("model: {memfree: 5s}", "not '5s'"),
    ("model: {cycle: 2d}", "'2d' comes to 172800"), ("system: {autosave: 500ms}", "comes to 0.5"),
    ("model: {budget: 150%}", "such as 2GiB or 25%"), ("model: {cycle: 5 parsecs}", "parsecs"),
])
def test_a_wrong_unit_is_refused(lab, text, cause):
    result = check(lab, text)
    assert result.returncode == 1 and cause in result.stderr

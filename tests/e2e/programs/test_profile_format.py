"""A profile is untrusted text: what is sound opens, and all else is refused with its cause."""

import os

import pytest
from harness import SOURCE
from profiles import PAGE, profile_command, shown

FIRST_VERSION = SOURCE / "tests/formats/profile-1.txt"
HEAD = "preload-profile 1\napp /a\n"


def test_a_profile_of_version_1_opens_whole(lab):
    editor, server = shown(lab, FIRST_VERSION)
    assert (editor["path"], editor["ahead"]) == ("/opt/editor/bin/editor", True)
    assert {entry["path"]: entry["bytes"] // PAGE for entry in editor["entries"]} == {
        "/etc/ld.so.preload": 0, "/opt/editor/bin/editor": 49, "/opt/editor/share/plug ins": 0,
        "/opt/editor/share/plug ins/café.so": 2}
    assert (server["path"], server["learned_from"], server["bytes"] // PAGE) == (
        "/usr/bin/python3.11 -m http.server", "opens", 1670)


@pytest.mark.parametrize("save", [
    lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    lambda text: text.replace("\n", "\r").encode(),
    lambda text: text.encode("utf-16"),
    lambda text: text.replace(" ", "\t").replace("\n", "\t\t\n").encode(),
    lambda text: ("# A note.\n" + text.replace("%C3%A9", "é").rstrip()).encode(),
])
def test_it_opens_as_other_systems_save_it(lab, save):
    (lab.root / "saved").write_bytes(save(FIRST_VERSION.read_text()))
    assert shown(lab, lab.root / "saved") == shown(lab, FIRST_VERSION)


@pytest.mark.parametrize("text, cause", [
    ("", ":1: this is no profile: it is empty"),
    ("time,app\n", ":1: this is no profile"),
    ("preload-profile 2\n", "format version 2, and this preload reads up to version 1"),
    (HEAD + "read /b 0 1 0\n", ":3: it has been cut short"),
    (HEAD + "read /b\0\n", ":3: this is not the text of a profile"),
    (HEAD + "read /b/../../c 0 1 0\nend\n", ":3: expected an absolute path"),
    (HEAD + "read /b/%2E%2E/c 0 1 0\nend\n", ":3: expected an absolute path"),
    (HEAD + "read b 0 1 0\nend\n", ":3: expected an absolute path"),
    (HEAD + "read /b%00 0 1 0\nend\n", "begins no escape"),
    (HEAD + "read /b 0 1 5-4\nend\n", "expected pages such as"),
    (HEAD + "read /b 0 1 0-99999999999999999999\nend\n", "expected pages such as"),
    (HEAD + "read /b 0 1 5 3\nend\n", "rising order"),
    (HEAD + "read /b 16 1 0\nend\n", "a phase from 0 to 15"),
    (HEAD + "name /b 0\nlist /b 0\nend\n", ":4: expected each path only once"),
    (HEAD + "app /a\nend\n", "each app only once"),
    (HEAD + "fetch\x1b[2J /b\nend\n", "not 'fetch\\x1b[2J'"),
    (HEAD + "apps 2\nend\n", "says 2, and it has 1"),
    (HEAD + "end\nname /b 0\n", "nothing after 'end'"),
    pytest.param(HEAD + f"name /{'b' * 5000} 0\nend\n", "limit of 4095 bytes", id="long path"),
    pytest.param(HEAD + "".join(f"name /{n} 0\n" for n in range(65537)), "limit of 65536 paths",
                 id="many paths"),
])
def test_a_faulty_profile_is_refused_with_its_line_and_cause(lab, text, cause):
    (lab.root / "bad").write_text(text)
    for command in ["show", "warm", "import"]:
        result = profile_command(lab, command, lab.root / "bad")
        assert result.returncode == 1 and cause in result.stderr and not result.stdout


def test_what_is_no_file_or_is_huge_is_refused(lab):
    huge = lab.root / "huge"
    huge.touch()
    os.truncate(huge, 1 << 40)
    for path, cause in [(huge, "limit of 64 MiB"), ("/dev/zero", "not a regular file"),
                        (lab.root, "not a regular file"), (lab.root / "none", "No such file")]:
        result = profile_command(lab, "show", path)
        assert result.returncode == 1 and cause in result.stderr

"""Traces as people save them, and traces that cannot be read."""

import gzip
import re
import resource
from datetime import datetime, timedelta, timezone

import pytest
from harness import BUILD, MIB
from replaying import ctl, generate, replay, run_replay, scores


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    path = generate(tmp_path_factory.mktemp("clean") / "trace.csv", "--events", 300)
    path.write_text(path.read_text().replace("browser", "brówser ☃"))
    return path.read_text(), scores(replay(path))


def by_row(change):
    return lambda text: "".join(change(line.split(",")) + "\n" for line in text.splitlines())


def iso_times(zone):
    def convert(match):
        return datetime.fromtimestamp(float(match[0]), zone).isoformat()

    return lambda text: re.sub(r"^[0-9.]+", convert, text, flags=re.MULTILINE)


SAVED_AS = {
    "byte-order mark": lambda text: "\ufeff" + text,
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "no last newline": str.rstrip,
    "semicolons and decimal commas": by_row(
        lambda row: ";".join([row[0].replace(".", ","), *row[1:]])),
    "tabs": by_row("\t".join),
    "quotes": by_row(lambda row: ",".join(f'"{field}"' for field in row)),
    "padding": by_row(" , ".join),
    "other order": by_row(lambda row: ",".join(reversed(row))),
    "other case": by_row(lambda row: ",".join([row[0].title(), row[1].upper(), *row[2:]])),
    "more columns": by_row(lambda row: ",".join(["note", *row, ""])),
    "short rows": by_row(lambda row: ",".join(row).rstrip(",")),
    "empty rows": lambda text: text.replace("\n", "\n\n,,,,,\n"),
    "a title": lambda text: 'sep=,\nMy "laptop, by time\n\n' + text,
    "comments": lambda text: text.replace("\n", "\n# a remark, or two\n", 5),
    "joined files": lambda text: text + text.partition("\n")[0],
    "ISO times": iso_times(timezone.utc),
    "ISO times in a zone": iso_times(timezone(timedelta(hours=-5.5))),
    "zeros after a power cut": lambda text: text + "\0" * 4096,
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_trace_reads_the_same_however_it_was_saved(clean, tmp_path, form):
    text, expected = clean
    saved = SAVED_AS[form](text)
    (tmp_path / "trace.csv").write_bytes(saved if isinstance(saved, bytes) else saved.encode())
    report = replay(tmp_path / "trace.csv")
    assert scores(report) == expected
    assert report["trace"]["notes"] == []


HEAD = b"time,event,app,path,offset,length\n1,start,a,,,\n"
RECORDING = b"time,event,app,model_time,detail\n"
REFUSED = {
    "empty": (b"", "the file is empty"),
    "no header": (b"1,start,a\n", "line 1: there is no header"),
    "missing column": (b"\ntime,event,name\n", 'line 2: the header has no "app"'),
    "column twice": (b"time,event,app,Time\n", 'line 1: the header has two columns named "time"'),
    "out of order": (HEAD + b"\n0.5,stop,a\n", "line 4: .* earlier than that of line 2"),
    "local date": (HEAD + b"01/02/2024 10:00,stop,a\n", "line 3: time .* ISO 8601"),
    "rounded time": (HEAD + b"1.7E+09,stop,a\n", "line 3: .* rounding"),
    "milliseconds": (b"time,event,app\n1700000000000,start,a\n", "line 2: .* milliseconds"),
    "spreadsheet error": (HEAD + b"#VALUE!,stop,a\n", 'line 3: time "#VALUE!"'),
    "punctuated event": (HEAD + b"2,stop.,a\n", 'line 3: event "stop."'),
    "no app": (HEAD + b"2,start,\n", "line 3: the start has no app"),
    "no path": (HEAD + b"2,use,a,,0,1\n", "line 3: the use has no path"),
    "bare decimal comma": (HEAD + b"2,5,stop,a\n", 'line 3: event "5"'),
    "bare comma in a name": (HEAD + b"2,use,a,/x,y,0,1\n", "line 3: .* more fields"),
    "negative length": (HEAD + b"2,use,a,/x,0,-1\n", "line 3: length .* negative"),
    "huge range": (HEAD + b"2,use,a,/x,18446744073709551615,1\n", "line 3: .* limit"),
    "open quote": (HEAD + b'2,stop,"a\n3,start,a\n', "line 3: a quote is never closed"),
    "NUL": (HEAD + b"2,stop,a\0\0\n3,start,a\n", "line 3: NUL"),
    "bad UTF-16": (HEAD.decode().encode("utf-16") + b"\x00\xdc\n\x00", "line 3: .* UTF-16"),
    "compressed": (gzip.compress(HEAD, mtime=0), "compressed"),
    "only unknown events": (b"time,event,app\n1,focus,a\n", '"focus", on line 2'),
    "newer format": (RECORDING + b"1,begin,,0,2\n", "line 2: recorded in format 2"),
    "recording with no detail": (b"time,event,app,Model Time\n", 'line 1: .* no "detail"'),
    "broken setting": (RECORDING + b"1,set,,0,cycle\n", 'line 2: detail "cycle" is not KEY=VALUE'),
    "long name": (HEAD + b"2,start," + b"x" * 5000 + b"\n", "line 3: .* limit of 4096"),
    "long row": (HEAD + b"x" * MIB, "line 3: .* limit of 65536"),
    "many fields": (HEAD + b"," * 1000 + b"\n", "line 3: .* limit of 256"),
    "many apps": (HEAD + b"".join(b"1,start,%d\n" % n for n in range(3000)), "limit of 2000 apps"),
    "events under another name": (b"time,what,app\n1,start,a\n", 'line 2: .* name column 2 so'),
    "many users": (b"time,app,user\n" + b"".join(b"1,a,%d\n" % n for n in range(1001)),
                   "limit of 1000 users"),
    "other JSON": (b'{"time": 1}', "no export of ActivityWatch"),
}


def limit_address_space():
    # A sanitizer reserves terabytes of address space.
    if "-fsanitize" not in (BUILD / "compile_commands.json").read_text():
        resource.setrlimit(resource.RLIMIT_AS, (256 * MIB, 256 * MIB))


@pytest.mark.parametrize("row, count, cause", [
    ("{0},start,app{0}", 3000, "limit of 2000 apps"),
    ("1,start,a,,{0}", 110_000, "limit of 100000 processes"),
    ("1,use,a,/{0}", 510_000, "limit of 500000 files"),
    ("1,use,a,/{0}" + "x" * 4000, 20_000, "limit of 64 MiB of paths"),
], ids=["apps", "processes", "files", "paths"])
def test_too_much_at_once_is_refused_in_bounded_memory(row, count, cause):
    rows = ["time,event,app,path,pid", *(row.format(n + 1) for n in range(count))]
    result = run_replay("-", "-p", "epcm", input="\n".join(rows), preexec_fn=limit_address_space)
    assert result.returncode == 1 and cause in result.stderr, result.stderr


@pytest.mark.parametrize("case", REFUSED)
def test_a_bad_trace_is_refused_with_its_line_and_cause(tmp_path, case):
    content, cause = REFUSED[case]
    (tmp_path / "trace.csv").write_bytes(content)
    result = run_replay(tmp_path / "trace.csv", "--html", tmp_path / "report.html",
                        preexec_fn=limit_address_space)
    assert (result.returncode, result.stdout) == (1, "")
    assert re.search(cause, result.stderr), result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["trace.csv"]


def test_unknown_events_and_a_torn_last_row_are_skipped_with_a_note(tmp_path):
    (tmp_path / "trace.csv").write_bytes(HEAD + b"2,suspend,,,,\n3,start,b,,,\n4,start")
    result = run_replay(tmp_path / "trace.csv")
    assert result.returncode == 0 and "2 launches" in result.stdout
    assert '"suspend", on line 3' in result.stdout
    assert "line 5, is cut short" in result.stdout


@pytest.mark.parametrize("words", [["replay", "--html"], ["replay", "--csv"], ["anonymize", "-o"]])
def test_the_trace_is_never_overwritten_with_a_result(tmp_path, words):
    (tmp_path / "trace.csv").write_bytes(HEAD)
    (tmp_path / "link").symlink_to("trace.csv")
    result = ctl(*words, tmp_path / "link", tmp_path / "trace.csv")
    assert result.returncode == 1 and "the trace itself" in result.stderr
    assert (tmp_path / "trace.csv").read_bytes() == HEAD


def test_a_failed_run_keeps_the_old_output(tmp_path):
    (tmp_path / "trace.csv").write_bytes(HEAD + b"0,stop,a\n")
    (tmp_path / "shared.csv").write_text("old")
    assert ctl("anonymize", tmp_path / "trace.csv", tmp_path / "shared.csv").returncode == 1
    assert (tmp_path / "shared.csv").read_text() == "old"

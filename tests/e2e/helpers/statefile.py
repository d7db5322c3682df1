"""The state file's format as docs/state.md gives it, sharing no code with the daemon."""

import re
import time
from urllib.parse import quote_from_bytes

from harness import SOURCE

SAMPLE = SOURCE / "tests" / "formats" / "state-1.txt"
HEADER = b"preload-state 1\n"
PAGE = 4096
CERTAIN = 10000
PRINTABLE = bytes(range(0x21, 0x7F)).replace(b"%", b"")


def checksum(body):
    total = 2166136261
    for byte in reversed(body):
        total = (total ^ byte) * 16777619 & 0xFFFFFFFF
    return total


def text(value):
    raw = value if isinstance(value, bytes) else str(value).encode(errors="surrogateescape")
    return "'" + quote_from_bytes(raw, PRINTABLE)


def line(record):
    body = "\t".join(map(str, record)).encode()
    return b"%s\t#%08x\n" % (body, checksum(body))


def encode(records):
    return HEADER + b"".join(map(line, [*records, ("core:end", "records", len(records))]))


def decode(content):
    """The records of a state, as tuples of strings. It must be whole."""
    assert content.startswith(HEADER) and content.endswith(b"\n")
    records = []
    for row in content.splitlines()[1:]:
        body, digits = re.fullmatch(rb"(.*)\t#([0-9a-f]{8})", row).groups()
        assert checksum(body) == int(digits, 16)
        records.append(tuple(body.decode().split("\t")))
    assert records.pop() == ("core:end", "records", str(len(records)))
    return records


def catalog(apps, uid=0, age_s=-1):
    """The records of apps that have just been learned: app -> the files that it reads whole."""
    paths = dict.fromkeys(path for files in apps.values() for path in files)
    ids = {path: f"&{number}" for number, path in enumerate(paths, 1)}
    records = [("clock", 100)] + [("file", ids[path], text(path), 0) for path in paths]
    learned = time.time() - age_s
    for number, (name, files) in enumerate(apps.items(), 1):
        app = f"@{number}"
        records += [("app", app, text(name), 3, 3, 100, 3, 2, learned, 1, 0, 0), ("user", app, uid)]
        for path in sorted(files, key=lambda path: int(ids[path][1:])):
            pages = -(-path.stat().st_size // PAGE)
            records.append(("needs", app, ids[path], uid, CERTAIN, 0, 0, 0, pages, CERTAIN, 0))
    return [("core:catalog", *record) for record in records]


def knowing(lab, apps, *args, user=0, start=True, age_s=-1, **settings):
    """A daemon with no scanner, which has learned these apps and expects them to start."""
    settings = {"scanners": [], "predictors": ["naive"], "model": {"cycle": 0.1}, **settings}
    settings["system"] = {**lab.unpaced(), **settings.get("system", {})}
    daemon = lab.daemon(*args, start=False, **settings)
    daemon.state.write_bytes(encode(catalog(apps, user, age_s)))
    return daemon.start() if start else daemon

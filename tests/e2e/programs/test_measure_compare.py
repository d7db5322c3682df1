"""`preloadctl measure --compare`, with a fetcher that is slow on purpose."""

import json

import pytest
from builds import run
from harness import MIB, SOURCE, evict

SLOW = r"""
#include <fcntl.h>
#include <preload-plugin.h>
#include <stdlib.h>
#include <unistd.h>

static int fetch(void *self, const struct preload_request *request)
{
    const struct preload_host *host = self;

    host->log(host, PRELOAD_LOG_WARNING, "slow fetch");
    usleep((useconds_t)host->option_number(host, "delay"));
    return posix_fadvise(request->fd, (off_t)request->offset, (off_t)request->length,
                         POSIX_FADV_WILLNEED) ? PRELOAD_FAILED : PRELOAD_OK;
}

static int create(const struct preload_host *host, void **self)
{
    host->option_number(host, "delay");
    *self = (void *)host;
    return PRELOAD_OK;
}

static const struct preload_option options[] = {{"delay", PRELOAD_OPTION_INT, "0"}, {0}};
static const struct preload_fetcher fetcher = {sizeof fetcher, .fetch = fetch};
static const struct preload_plugin plugin = {sizeof plugin, PRELOAD_ABI_VERSION, "slow",
    PRELOAD_FETCHER, options, sizeof options[0], &fetcher, create};
PRELOAD_PLUGIN(plugin)
"""


@pytest.fixture
def daemon(lab):
    (lab.root / "slow.c").write_text(SLOW)
    run("cc", "-shared", "-fPIC", f"-I{SOURCE}/api", "-o", "slow.so", "slow.c", cwd=lab.root)
    return lab.daemon("--plugin-dir", lab.root, system=lab.unpaced())


def fetcher_of(daemon):
    return [each["name"] for each in daemon.ctl("plugins") if each["kind"] == "fetcher"]


def test_the_slower_fetcher_is_told_and_the_configured_one_comes_back(lab, daemon):
    before = fetcher_of(daemon)
    result = daemon.run("measure", "--json", "--runs", "5", "--compare",
                        "slow:delay=400000,madvise:fetch.depth=2", lab.program("app"), "map",
                        lab.file("data", MIB), "sleep", "100")
    assert result.returncode == 0, result.stderr
    (slow, quick), (pair,) = (json.loads(result.stdout)[key] for key in ["arms", "pairs"])
    assert slow["fetch_s"]["mean"] > 0.4 > slow["fetch_cpu_s"]["mean"] > 0
    assert pair["fetch_s"]["better"] == quick["name"] == "madvise:fetch.depth=2"
    assert quick["launch_ahead_s"]["mean"] > 0.1
    assert (quick["launch_at_exec_s"]["mean"] is not None) == daemon.ask("status")["sees_execs"]
    assert fetcher_of(daemon) == before and daemon.ctl("status")["holding"] is None


def test_an_arm_fetches_at_exec_when_it_is_told_to(lab, daemon):
    if not daemon.ask("status")["sees_execs"]:
        pytest.skip("no scanner hears execs")
    app, data = lab.program("app"), lab.file("data", MIB)
    daemon.watch(app, "map", data)
    daemon.ask("begin-trial slow exec")
    evict(data)
    lab.hold(app)
    daemon.wait_log("slow fetch")
    daemon.ctl("reload")
    assert fetcher_of(daemon) != ["slow"]


@pytest.mark.parametrize("arms, status, cause", [
    ("readahead", 2, "two ways to fetch"),
    ("readahead,absent", 1, "absent"),
    ("readahead,model.cycle=3", 1, "only the settings under `fetch`"),
    ("readahead,fetch.depth=deep", 1, "fetch.depth must be"),
    ("readahead,slow:dely=1", 1, "did you mean 'delay'"),
])
def test_an_arm_that_cannot_be_is_refused(daemon, arms, status, cause):
    result = daemon.run("measure", "--compare", arms, "true")
    assert result.returncode == status and cause in result.stderr
    assert daemon.ctl("status")["holding"] is None

# SPDX-License-Identifier: GPL-3.0-or-later
"""`gr_otfs ber` as a user runs it: outputs, workers, interruptions and a cluster."""

import contextlib
import csv
import json
import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio import otfs
from support.command import gr_otfs, gr_otfs_json, wait_until
from support.oracle import ROOT
from support.own_parts import CODE

SMALL = ["ber", "--delay-bins", "64", "--doppler-bins", "16", "--guard-len", "12"]
# Two points end at their error count, and two at the frame limit.
SWEEP = [*SMALL, *shlex.split("--waveform otfs ofdm --snr 2 20 --frames 300 --errors 50")]
FIGURES = ["antennas", "bemani", "hashimoto", "ramachandran", "raviteja", "speed", "window"]


@pytest.fixture(scope="module")
def alone():
    return gr_otfs_json(*SWEEP, "--workers", 1)


@pytest.fixture
def start():
    """Starts a process in a group of its own, which is gone after the test."""
    started = []

    def start(*command):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen(list(map(str, command)), start_new_session=True, **options))
        return started[-1]

    yield start
    for process in started:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


def frames_in(path):
    return sum(p["frames"] for p in json.loads(path.read_text())["points"]) if path.exists() else 0


def test_results_in_every_form(tmp_path):
    paths = [tmp_path / f"r.{suffix}" for suffix in ("json", "csv", "png", "pdf")]
    options = ["--snr", "-2:4:6", "--frames", 30, "--seed", 5, "--whole-dopplers", "--out", *paths]
    done = gr_otfs(*SMALL, *options, "--json")
    results = json.loads(done.stdout)
    assert "3 of 3 points done, 90 frames" in done.stderr
    assert results == json.loads(paths[0].read_text())
    same = {"delay_bins": 64, "guard_len": 12, "seed": 5, "whole_dopplers": True, "frames": 30}
    assert results == otfs.simulate(**same, snr=[-2, 2, 6])
    assert (results["version"], results["format_version"]) == (otfs.__version__, 1)
    assert results["settings"].items() >= same.items()
    assert results["cells"] == {"data": 736, "header": 96, "pilot": 192}
    rows = list(csv.DictReader(paths[1].read_text().splitlines()))
    for row, point in zip(rows, results["points"], strict=True):
        cells = {key: "" if value is None else str(value) for key, value in point.items()}
        assert row.items() >= (cells | {"seed": "5"}).items()
    assert paths[2].read_bytes()[1:4] == b"PNG" and paths[3].read_bytes()[:4] == b"%PDF"
    assert sorted(tmp_path.iterdir()) == sorted(paths)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--out", "r.txt"], "must end in"),
        (["--out", "no/such/r.png"], "cannot write"),
        (["--workers", 0], "workers must be"),
        (["missing.yaml"], "cannot read"),
        (["--scheduler", "foo://127.0.0.1"], "Dask"),
    ],
)
def test_bad_usage_is_refused_before_any_work(options, message, tmp_path):
    assert message in gr_otfs("ber", *options, "--frames", "1G", status=2, cwd=tmp_path).stderr
    assert not list(tmp_path.iterdir())


def test_points_stop_at_their_rule_for_any_number_of_workers(alone):
    assert [p["frame_errors"] for p in alone["points"][::2]] == [50, 50]
    assert [p["frames"] for p in alone["points"][1::2]] == [300, 300]
    assert gr_otfs_json(*SWEEP, "--workers", 3) == alone


def test_a_sweep_resumes_after_ctrl_c_and_after_being_killed(start, tmp_path):
    path = tmp_path / "r.json"
    sweep = [*SMALL, "--snr", 4]
    gr_otfs(*sweep, "--frames", 7, "--out", path)
    endless = ["gr_otfs", *sweep, "--frames", "1G", "--workers", 2, "--out", path, "--json"]

    first = start(*endless)
    wait_until(lambda: frames_in(path) > 7)
    os.killpg(first.pid, signal.SIGINT)  # as a terminal does
    output, log = first.communicate()
    assert first.returncode == 1 and "run the same command" in log and "Traceback" not in log
    assert json.loads(output) == json.loads(path.read_text())
    assert not json.loads(output)["complete"]

    before, second = frames_in(path), start(*endless)
    wait_until(lambda: frames_in(path) > before)
    second.kill()
    second.communicate(timeout=60)  # the pipes close only when its workers have ended too

    limit = ["--frames", frames_in(path) + 10]
    gr_otfs("ber", path, *limit)
    assert json.loads(path.read_text()) == gr_otfs_json(*sweep, *limit)


def test_a_dead_local_worker_is_reported_and_the_counts_kept(start, tmp_path):
    path = tmp_path / "r.json"
    sweep = start("gr_otfs", *SMALL, "--frames", "1G", "--workers", 2, "--out", path)
    wait_until(lambda: frames_in(path))
    workers = Path(f"/proc/{sweep.pid}/task/{sweep.pid}/children").read_text().split()
    os.kill(int(workers[0]), signal.SIGKILL)
    log = sweep.communicate(timeout=60)[1]
    assert sweep.returncode == 1 and "run the same command" in log and "Traceback" not in log
    assert frames_in(path)


SCHEDULER = """
import asyncio, distributed
async def main():
    where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    async with distributed.Scheduler(port=0, **where) as s:
        print(s.address, flush=True)
        await s.finished()
asyncio.run(main())
"""
WORKER = """
import asyncio, distributed, sys
async def main():
    where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "nthreads": 1}
    async with distributed.Worker(sys.argv[1], local_directory=sys.argv[2], **where) as w:
        print("ready", flush=True)
        while not (w.state.executed_count and w.state.executing_count):
            await asyncio.sleep(0.005)
        print("busy", flush=True)
        await w.finished()
asyncio.run(main())
"""


@pytest.fixture
def cluster(start, tmp_path):
    """A Dask scheduler with two workers, each a process on loopback."""
    pytest.importorskip("distributed")
    scheduler = start(sys.executable, "-c", SCHEDULER)
    address = scheduler.stdout.readline().strip()
    workers = [start(sys.executable, "-c", WORKER, address, tmp_path) for _ in range(2)]
    assert [worker.stdout.readline() for worker in workers] == ["ready\n"] * 2
    return address, scheduler, workers


def test_a_cluster_gives_the_same_counts_though_a_worker_is_killed(alone, cluster, start):
    address, _, workers = cluster
    sweep = start("gr_otfs", *SWEEP, "--scheduler", address, "--json")
    assert workers[0].stdout.readline() == "busy\n"
    workers[0].kill()
    assert sweep.poll() is None
    output, log = sweep.communicate()
    assert sweep.returncode == 0, log
    assert json.loads(output) == alone


def test_a_cluster_runs_code_that_its_workers_lack(cluster, tmp_path, monkeypatch):
    (tmp_path / "my.py").write_text(CODE)
    monkeypatch.chdir(tmp_path)  # which is not the workers' folder

    def adjoint(received, channel, prior):
        return channel.adjoint(received), None

    sweep = {"preset": "b200", "mcs": "qpsk", "snr": 10, "frames": 4}
    own = {"waveform": "otfs my.py:SingleCarrier", "detector": ["my.py:detect", adjoint]}
    results = otfs.simulate(**sweep, **own, scheduler=cluster[0])
    assert results == otfs.simulate(**sweep, **own, workers=1)
    with pytest.raises(ValueError, match=r"detector my\.py:fails raised ZeroDivisionError"):
        otfs.simulate(**sweep, detector="my.py:fails", scheduler=cluster[0])


def test_losing_the_scheduler_keeps_the_counts(cluster, start, tmp_path, monkeypatch):
    (address, scheduler, _), path = cluster, tmp_path / "r.json"
    sweep = start("gr_otfs", *SMALL, "--frames", "1G", "--scheduler", address, "--out", path)
    wait_until(lambda: frames_in(path))
    scheduler.kill()
    log = sweep.communicate(timeout=90)[1]
    assert sweep.returncode == 1 and "scheduler" in log and "run the same command" in log
    assert frames_in(path)


def test_importing_the_module_loads_nothing_optional():
    code = "import sys; from gnuradio.otfs import simulate; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "gnuradio.otfs.experiment.sweep" in loaded
    assert not {"matplotlib", "distributed", "dask"} & set(loaded)


@pytest.mark.parametrize("name", FIGURES)
def test_each_figure_of_the_manual_comes_from_its_one_command(name, tmp_path):
    """With the installed settings files."""
    manual = (ROOT / "docs" / "simulated-results.md").read_text()
    command = re.search(rf"^gr_otfs (ber examples/sweeps/{name}.yaml .*)", manual, re.M)[1]
    assert (f"(images/{name}.png)" in manual) == (ROOT / "docs/images" / f"{name}.png").exists()
    prefix = Path(otfs.__file__).parents[3]
    (tmp_path / "examples").symlink_to(prefix / "share" / "gnuradio" / "examples" / "otfs")
    gr_otfs(*shlex.split(command), "--frames", 1, cwd=tmp_path)
    assert (tmp_path / f"{name}.png").stat().st_size > 10_000

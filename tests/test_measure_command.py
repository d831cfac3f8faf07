# SPDX-License-Identifier: GPL-3.0-or-later
"""`gr_otfs measure` on recordings, and the files that it leaves."""

import csv
import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from html.parser import HTMLParser

import h5py
import numpy as np
import pytest
import scipy.io
import sigmf
from gnuradio import otfs
from gnuradio.otfs import cli
from gnuradio.otfs.measurement import dataset
from support.command import gr_otfs, gr_otfs_json, wait_until
from support.radio import PrivateAir

TITLE = '=1+1 <script>document.title="run"</script><img src=//x onerror=a()> $x$'
PLAN = {"preset": "b200", "waveform": ["otfs", "ofdm"], "mcs": "16qam-1/2", "channel": "eva"}
PLAN |= {"speed": 500, "snr": [8, 25], "frames": 5, "title": TITLE}
OWN = """
import pathlib, time
calls = 0
def copy(received, channel, prior):
    mean, gain = channel.solve(received, channel.noise_var)
    return mean / gain, None
def counted(received, channel, prior):
    global calls
    calls += 1
    return copy(received, channel, prior)
def failing(received, channel, prior):
    assert calls < 8, "no more"
    return counted(received, channel, prior)
def stalling(received, channel, prior):
    time.sleep(0.3)
    return copy(received, channel, prior)
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A folder with a measurement and all its outputs."""
    folder = tmp_path_factory.mktemp("measure")
    (folder / "plan.yaml").write_text(json.dumps(PLAN))
    (folder / "own.py").write_text(OWN)
    gr_otfs("measure", "send", "plan.yaml", "--iq", "@<b>air.cf32", cwd=folder)
    gr_otfs(
        *("measure", "receive", "--preset", "b200", "--iq", "@<b>air.cf32", "--simulate", 2),
        *("--out", "run.json", "run.csv", "run.html", "run.pdf", "--log", "log.csv"),
        *("--dataset", "set.npz", "--capture", "capture.sigmf-meta"),
        cwd=folder,
    )
    return folder


def points_of(path):
    return json.loads(path.read_text())["points"]


def test_one_plan_is_simulated_and_measured_with_the_same_keys(run):
    simulated = gr_otfs_json("ber", "plan.yaml", "--whole-link", "--workers", 1, cwd=run)["points"]
    measured = points_of(run / "run.json")
    for theirs, ours in zip(simulated, measured, strict=True):
        assert theirs.keys() <= ours.keys()
        assert all(ours[key] == theirs[key] for key in ("waveform", "snr_db", "frames", "bits"))
        assert abs(ours["frame_errors"] - theirs["frame_errors"]) <= 1
    assert [point["frame_errors"] > 0 for point in measured] == [True, False, True, False]
    assert not list(run.glob(".otfs*")) and not list(run.glob("*partial*"))


def test_the_log_adds_up_to_the_points_and_text_stays_text(run):
    frames, rows = (list(csv.DictReader((run / name).open())) for name in ("log.csv", "run.csv"))
    assert len(frames) == 20
    for row in rows:
        own = [
            f for f in frames if (f["waveform"], f["snr_db"]) == (row["waveform"], row["snr_db"])
        ]
        for key in ("bit_errors", "raw_bit_errors", "bits"):
            assert sum(int(frame[key]) for frame in own) == int(row[key])
        assert (row["title"], row["receiver_recording"]) == ("'" + TITLE, "'@<b>air.cf32")


def test_the_data_set_holds_what_was_sent_and_heard(run):
    arrays = np.load(run / "set.npz")
    assert arrays["sent"].shape == arrays["received"].shape == (20, 1, 32, 64)
    assert arrays["channel"].shape == (20, 1, 1, 32, 9)
    points = json.loads(str(arrays["results"]))["points"]
    for frame, place in enumerate(arrays["point"]):
        sent, heard, data = (arrays[name][frame] for name in ("sent", "received", "is_data"))
        error = (arrays["equalized"][frame] - sent)[data > 0]
        assert np.mean(abs(error) ** 2) ** 0.5 == pytest.approx(arrays["evm"][frame], rel=1e-3)
        if (points[place]["waveform"], points[place]["snr_db"]) == ("ofdm", 25):
            response = np.fft.fft(arrays["channel"][frame, 0, 0], 64)
            assert np.mean(abs(heard - response * sent) ** 2) < 0.06 * np.mean(abs(heard) ** 2)


@pytest.mark.parametrize("name", ["a.h5", "small.mat", "large.mat"])
def test_the_other_formats_hold_the_same(name, tmp_path, monkeypatch):
    monkeypatch.setattr(dataset, "MAT_5_BYTES", 100 if name == "large.mat" else 10**6)
    monkeypatch.setattr(dataset, "_PIECE_BYTES", 500)
    grids = np.random.default_rng(0).random((7, 2, 3, 8), np.float32).view(np.complex64)
    rows = dataset.DataSet(str(tmp_path / name))
    for number, grid in enumerate(grids):
        rows.add({"received": grid, "frame": number})
    with (tmp_path / name).open("w+b") as file:
        rows.write(file, {"results": "{}"})
    rows.close()
    if name == "small.mat":
        stored = scipy.io.loadmat(tmp_path / name)
        got, numbers = stored["received"].T, stored["frame"]
    else:
        with h5py.File(tmp_path / name) as stored:
            got, numbers = stored["received"][()].view(np.complex64), stored["frame"][()]
    assert np.array_equal(got, grids) and list(numbers.ravel()) == list(range(7))
    assert name != "large.mat" or scipy.io.matlab.matfile_version(str(tmp_path / name)) == (2, 0)


def test_the_capture_is_annotated_and_decodes_again_with_other_detectors(run):
    capture = sigmf.fromfile(str(run / "capture.sigmf-meta"))
    capture.validate()
    notes = capture.get_annotations()
    assert [note["core:label"] for note in notes] == ["otfs 16qam-1/2", "ofdm 16qam-1/2"] * 10
    burst = capture.read_samples(
        notes[-2]["core:sample_start"] - 50, notes[-2]["core:sample_count"] + 99
    )
    assert [packet.sequence for packet in otfs.receive(otfs.Link.preset("b200"), burst)] == [4]
    again = gr_otfs_json(
        *("measure", "receive", "--iq", "capture.sigmf-meta", "--detector", "turbo", "own.py:copy"),
        cwd=run,
    )["points"]
    assert [p for p in again if p["detector"] == "turbo"] == points_of(run / "run.json")
    assert [p["frames"] for p in again if p["detector"] == "own.py:copy"] == [5] * 4


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_the_report_in_a_browser(run, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    (tmp_path / "frame.html").write_text(
        f'<iframe src="{(run / "run.html").as_uri()}" width=1100 onload="const d = contentDocument;'
        "document.body.textContent = JSON.stringify({title: d.title, text: d.body.innerText,"
        "widths: [...d.images].map(each => each.naturalWidth), scripts: d.scripts.length,"
        "fetched: contentWindow.performance.getEntriesByType('resource').length,"
        'overflow: d.documentElement.scrollWidth > d.documentElement.clientWidth})"></iframe>'
    )
    flags = ["--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", "--allow-file-access-from-files"]
    flags += [f"--user-data-dir={tmp_path}/profile", "--dump-dom"]
    with PrivateAir(tmp_path) as air:  # which has no network, and in which the user is root
        done = air.run([browser, *flags, "--no-sandbox", (tmp_path / "frame.html").as_uri()], 120)
    seen = json.loads(Page(done.stdout).text)
    assert seen["title"] == TITLE and TITLE in seen["text"] and "@<b>air.cf32" in seen["text"]
    assert len(seen["widths"]) == 6 and min(seen["widths"]) > 400
    assert (seen["scripts"], seen["fetched"], seen["overflow"]) == (0, 0, False)
    for word in ("Dotted lines are simulated", "Constellations", "Spectrum", "Doppler-delay"):
        assert word in seen["text"]
    links = [
        v
        for _, a in Page((run / "run.html").read_text()).tags
        for k, v in a.items()
        if k in ("src", "href")
    ]
    assert all(link.startswith("data:") for link in links)


def receiving(run, *options):
    return ["measure", "receive", "--iq", run / "capture.sigmf-meta", *options]


def test_a_detector_that_fails_leaves_the_counts_and_the_earlier_file(run, tmp_path):
    (tmp_path / "run.json").write_text("earlier")
    options = receiving(run, "--detector", f"{run}/own.py:failing", "--out", "run.json")
    done = gr_otfs(*options, cwd=tmp_path, status=2)
    assert "no more" in done.stderr and "run.partial.json" in done.stderr
    assert sorted(os.listdir(tmp_path)) == ["run.json", "run.partial.json"]
    assert (tmp_path / "run.json").read_text() == "earlier"
    assert 0 < sum(point["frames"] for point in points_of(tmp_path / "run.partial.json")) < 20


@pytest.mark.parametrize(
    ("stop", "kept"), [(signal.SIGINT, "run.json"), (signal.SIGKILL, "run.partial.json")]
)
def test_a_signal_keeps_what_was_measured(run, tmp_path, stop, kept):
    options = receiving(run, "--detector", f"{run}/own.py:stalling", "--out", "run.json")
    with subprocess.Popen(["gr_otfs", *map(str, options)], cwd=tmp_path) as process:
        wait_until((tmp_path / "run.partial.json").exists)
        process.send_signal(stop)
    assert process.returncode == (1 if stop == signal.SIGINT else -stop)
    assert 0 < sum(point["frames"] for point in points_of(tmp_path / kept)) < 20


def test_a_pipe_at_another_rate_with_a_gain_sweep():
    link = "--preset b200 --iq - --rate 2.5M --format sc16"
    done = subprocess.run(
        f"gr_otfs measure send {link} --gain 10 30 --frames 3 | gr_otfs measure receive {link} "
        "--out - --out-format csv",
        shell=True,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    rows = list(csv.DictReader(done.stdout.splitlines()))
    assert [(row["gain_db"], row["frames"], row["fer"]) for row in rows] == [
        ("10.0", "3", "0.0"),
        ("30.0", "3", "0.0"),
    ]


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        ("receive --iq @<b>air.cf32", 1, "no measurement was heard.*same grid"),
        ("receive --iq capture.sigmf-meta --log capture.sigmf-data", 2, "input and the output"),
        ("both plan.yaml --iq x.cf32 --out x.npz", 2, "--dataset"),
        ("both plan.yaml --usrp virtual", 2, "needs --freq"),
        ("send --iq x.cf32 --delay-bins 32 --doppler-bins 8 --guard-len 4", 2, "too small"),
    ],
)
def test_mistakes_are_named(run, words, status, cause):
    with PrivateAir(run) as air:
        done = air.run(["gr_otfs", "measure", *words.split()])
    assert done.returncode == status and re.search(cause, done.stderr), done.stderr
    assert not list(run.glob("x.*"))


FULL_DISK = """
mkdir small && mount -t tmpfs -o size=$1 none small && echo earlier > small/$2 || exit 77
shift; name=$1; shift
"$@"; status=$?
ls -A small > listing; cp small/$name kept; exit $status
"""
AS_VERSION_7_3 = """
import sys
from gnuradio.otfs import cli
from gnuradio.otfs.measurement import dataset
from gnuradio.otfs.recordings import matlab
dataset.MAT_5_BYTES = matlab.MAX_VALUES = 0
sys.exit(cli.main())
"""


def on_a_small_disk(folder, size, name, words):
    """Run the command with the folder `small`, where the file `name` is, as a disk of that size."""
    private = ["unshare", "-rm", "sh", "-c", FULL_DISK, "sh", size, name]
    command = [*private, sys.executable, "-c", AS_VERSION_7_3, *words.split()]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if not (folder / "listing").exists():
        pytest.skip(f"no private disk can be made here: {done.stderr}")
    assert done.returncode == 2 and "Traceback" not in done.stderr, done.stderr
    assert f"small/{name}: No space left on device" in done.stderr
    assert (folder / "listing").read_text() == f"{name}\n"
    assert (folder / "kept").read_text() == "earlier\n"
    return done.stdout


TEN_FRAMES = "measure both --preset b200 --waveform otfs --frames 10 --iq a.cf32 --simulate 0"


# The rows fit in the larger disk, but not a second time.
@pytest.mark.parametrize(("size", "name"), [("800k", "d.h5"), ("800k", "d.mat"), ("64k", "d.npz")])
def test_a_full_disk_under_the_data_set_costs_nothing_else(tmp_path, size, name):
    words = f"{TEN_FRAMES} --out run.json run.csv --dataset small/{name}"
    text = on_a_small_disk(tmp_path, size, name, words)
    assert "raw BER" in text and "wrote run.csv" in text and name not in text
    assert json.loads((tmp_path / "run.json").read_text())["complete"]


def test_a_full_disk_under_one_report_costs_no_other(tmp_path):
    on_a_small_disk(tmp_path, "4k", "r.csv", f"{TEN_FRAMES} --out run.json small/r.csv run.html")
    assert "<table" in (tmp_path / "run.html").read_text()


def test_a_full_disk_under_a_large_matlab_recording(tmp_path):
    (tmp_path / "in").write_bytes(bytes(2000))
    on_a_small_disk(tmp_path, "800k", "x.mat", "tx --in in --preset b200 --iq small/x.mat")


@pytest.mark.parametrize(
    ("spoil", "given", "cure"),
    [
        (lambda x: x.imag + 1j * x.real, "--preset b200", "--swap-iq"),
        (np.conj, "", "--preset b200 --swap-iq"),
        (lambda x: x, "--preset b200 --swap-iq", None),
        (lambda x: x * np.exp(0.5j * np.pi * np.arange(x.size)), "--preset b200", "--offset 0.5M"),
    ],
)
def test_a_misread_recording_gets_the_cure_that_rx_gives(tmp_path, monkeypatch, spoil, given, cure):
    monkeypatch.chdir(tmp_path)
    gr_otfs(*shlex.split("measure send --preset b200 --waveform ofdm --frames 2 --iq x.cf32"))
    spoil(np.fromfile("x.cf32", "c8")).astype("c8").tofile("x.cf32")
    words = f"measure receive --iq x.cf32 {given}"
    said = gr_otfs(*words.split(), status=1).stderr
    said = said.replace(", and give no other grid option", "")
    assert said.endswith(f"use {cure}\n" if cure else "leave out --swap-iq\n")
    cured = f"{words} {cure}" if cure else words.removesuffix("--swap-iq")
    assert gr_otfs_json(*cured.split())["complete"]


@pytest.mark.filterwarnings("error:.*masked element")
def test_a_report_with_no_errors_is_drawn_without_a_warning(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = "measure both --iq x.cf32 --preset b200 --frames 2 --simulate 0 --out run.html"
    assert cli.main(words.split()) == 0


def test_packets_of_another_waveform_get_no_advice_that_would_not_help(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in").write_bytes(bytes(500))
    gr_otfs(*shlex.split("tx --in in --preset b200 --waveform ofdm --iq x.cf32"))
    said = gr_otfs(*shlex.split("measure receive --iq x.cf32 --preset b200"), status=1).stderr
    assert "no measurement was heard" in said and "use --" not in said

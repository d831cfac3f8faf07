# SPDX-License-Identifier: GPL-3.0-or-later
"""`tx --streams` and `rx --antennas`, on recordings and through gr-uhd on the virtual radio."""

import json
import signal
import subprocess
import time

import numpy as np
import pytest
import scipy.io
import sigmf
from gnuradio import otfs
from gnuradio.otfs.recordings import create_recording, open_recording
from support.command import gr_otfs, gr_otfs_json
from support.radio import PrivateAir

ONE = otfs.Link.preset("b200")
TWO = otfs.Link(ONE.grid, ONE.spacing_hz, streams=2)
DATA = np.random.default_rng(0).bytes(5000)
B200 = ["--preset", "b200"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "in").write_bytes(DATA)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def save_sigmf(name, rows, **fields):
    np.asarray(rows, np.complex64).T.tofile(f"{name}.sigmf-data")
    fields = {"core:datatype": "cf32_le", "core:num_channels": len(rows), **fields}
    sigmf.SigMFFile(data_file=f"{name}.sigmf-data", global_info=fields).tofile(name)


def test_the_sigmf_library_reads_two_streams_and_writes_three_antennas(folder):
    gr_otfs(
        "tx",
        "--in",
        "in",
        "--iq",
        "sent.sigmf-meta",
        *B200,
        "--streams",
        2,
        "--rate",
        "3M",
        "--start-in",
        0.01,
    )
    recording = sigmf.fromfile("sent.sigmf-meta")
    recording.validate()
    assert recording.get_global_field("core:num_channels") == 2
    assert recording.get_global_field("otfs:link") == TWO.to_dict()
    rows = np.array([[1, 0.6j], [0.4j, 0.45], [0, 0]]) @ recording.read_samples().T
    rows *= np.exp(2j * np.pi * 0.1 * np.arange(rows.shape[1]))
    rows += np.random.default_rng(0).normal(0, 0.005, (3, 2 * rows.shape[1])).view(complex)
    save_sigmf("heard", rows, **{"core:sample_rate": 3e6, "otfs:link": TWO.to_dict()})
    receive = ["rx", "--iq", "heard.sigmf-meta", "--out", "out", "--offset", "300k"]
    text = gr_otfs(*receive).stdout
    assert (folder / "out").read_bytes() == DATA
    assert "antenna 1: SNR 2" in text and "antenna 2 hears little or nothing" in text
    assert "from channel 2 on are not used" in gr_otfs(*receive, "--antennas", 2).stdout
    assert "too few antennas" in gr_otfs(*receive, "--antennas", 1, status=2).stderr
    assert "has 3 channels, not 4" in gr_otfs(*receive, "--antennas", 4, status=2).stderr


def test_two_streams_cross_a_pipe_as_integers(folder):
    link = [*B200, "--streams", "2", "--iq", "-", "--format", "sc16"]
    sent = subprocess.run(["gr_otfs", "tx", "--in", "in", *link], capture_output=True, check=True)
    subprocess.run(["gr_otfs", "rx", "--out", "out", *link], input=sent.stdout, check=True)
    assert (folder / "out").read_bytes() == DATA


def test_a_mistake_is_found_on_the_antenna_that_is_connected(folder):
    row = otfs.transmit(ONE, [b"packet"] * 10).conj()
    save_sigmf("heard", [0 * row, row])
    outcome = gr_otfs_json("rx", "--iq", "heard.sigmf-meta", "--out", "out", *B200, status=1)
    assert "--swap-iq" in " ".join(outcome["warnings"])
    save_sigmf("many", [row] * 5)
    assert "give --antennas" in gr_otfs("rx", "--iq", "many", "--out", "out", status=2).stderr


def test_two_streams_and_swapped_i_and_q_are_found_in_an_array():
    rows = otfs.transmit(TWO, [b"packet"] * 5)
    np.save("a.npy", rows.conj())
    text = gr_otfs("rx", "--iq", "a.npy", "--out", "out", *B200, status=1).stdout
    assert "use --streams 2 --swap-iq" in text


def read(name, **options):
    reader = open_recording(name, **{"channels": None} | options)
    rows = np.hstack(list(reader.chunks(300)))
    assert reader.samples == rows.shape[-1]
    return rows


@pytest.mark.parametrize("channels", [2, 3, 4])
def test_formats_that_hold_channels(channels):
    rows = otfs.transmit(ONE, [bytes(i) for i in range(channels)]).reshape(channels, -1)
    for name in ("a.sigmf", "a.npy", "a.cf32"):
        with create_recording(name, 1e6, {}, channels=channels) as writer:
            writer.write(rows[:, :77])
            writer.write(rows[:, 77:])
        np.testing.assert_array_equal(read(name, bare_channels=channels), rows)
    np.testing.assert_array_equal(np.load("a.npy"), rows.T)
    np.testing.assert_array_equal(read("a.sigmf", channels=1), rows[0])
    for array in (rows, rows.T, np.asfortranarray(rows), rows.T.copy()):
        np.save("b.npy", array)
        scipy.io.savemat("b.mat", {"rx": array})
        np.testing.assert_array_equal([read("b.npy"), read("b.mat")], [rows, rows])


@pytest.mark.parametrize(
    ("name", "kind"), [("a.wav", None), ("a.mat", None), ("a.sdriq", None), ("a.npy", "sc16")]
)
def test_other_formats_refuse_channels(folder, name, kind):
    with pytest.raises(ValueError, match=r"cannot write 2 channels .* \.sigmf-meta"):
        create_recording(name, 1e6, {}, kind, channels=2)
    assert not (folder / name).exists()


# On the virtual radio


@pytest.fixture
def air(folder):
    with PrivateAir(folder) as private:
        yield private


def start(air, command, *options, model="b210", **device):
    file = ["--out", "out"] if command == "rx" else ["--in", "in"]
    radio = ["--usrp", air.device(model=model, **device), "--freq", "2.45G", *B200, "--json"]
    return air.start(["gr_otfs", command, *file, *radio, *options])


def listen(air, *options, **device):
    listening = len(air.events("rx_start"))
    process = start(air, "rx", *options, **device)
    air.wait_for("rx_start", process, listening + 1)
    return process


def result(process, status):
    stdout, stderr = process.communicate(timeout=60)
    assert process.returncode == status, stdout + stderr
    return json.loads(stdout)


@pytest.mark.real_time
@pytest.mark.uhd_bridge
def test_2_x_2_runs_in_real_time(air):
    """Two seconds of frames back to back, where the radio holds half a second."""
    data = DATA * 150
    (air.folder / "in").write_bytes(data)
    ports = ["--antenna", "RX2", "TX/RX"]
    receiver = listen(air, "--streams", "2", "--gain", "30", "24", *ports, noise_db=-40)
    sent = result(start(air, "tx", "--streams", "2", "--mcs", "16qam-1/2", model="x310"), 0)
    heard = result(receiver, 0)["receiver"]
    assert (air.folder / "out").read_bytes() == data
    assert sent["frames"] * TWO.burst_len > 2 * TWO.sample_rate
    assert heard["gaps"] == heard["overload"] == 0
    assert heard["level_dbfs_0"] - heard["level_dbfs_1"] == pytest.approx(5.7, abs=0.5)
    settings = {(e["side"], e["channel"], e["name"], e["value"]) for e in air.events("setting")}
    assert {("rx", 1, "antenna", "TX/RX"), ("rx", 0, "master_clock_rate", 16e6)} <= settings
    first, *_, last = bursts = air.events("burst")
    air_time = sum(each["samples"] for each in bursts[:-1]) / TWO.sample_rate
    assert air_time > 0.9 * (last["time"] - first["time"])


@pytest.mark.real_time
@pytest.mark.uhd_bridge
def test_an_unconnected_antenna_and_a_rank_of_one_are_named(air):
    receiver = listen(air, "--antennas", "2", unconnected=0, noise_db=-40)
    result(start(air, "tx", model="b200"), 0)
    assert "antenna 0 hears little" in result(receiver, 0)["warnings"][0]
    receiver = listen(air, "--streams", "2", matrix="rank_one", noise_db=-40)
    result(start(air, "tx", "--streams", "2", "--mcs", "16qam-3/4"), 0)
    receiver.send_signal(signal.SIGINT)
    assert result(receiver, 1)["receiver"]["cause"] == "rank"


@pytest.mark.real_time
@pytest.mark.uhd_bridge
def test_two_streams_recover_from_a_stall_whose_faults_count_once(air):
    (air.folder / "in").write_bytes(DATA * 80)
    sender = start(air, "tx", "--streams", "2")
    air.wait_for("burst", sender, 2)
    sender.send_signal(signal.SIGSTOP)
    time.sleep(0.7)
    sender.send_signal(signal.SIGCONT)
    outcome = result(sender, 1)
    assert outcome["underflows"] == len(air.events("underflow"))
    assert 1 <= outcome["late_bursts"] == len(air.events("late")) <= 3
    assert not air.events("burst")[-1]["late"]


@pytest.mark.parametrize(
    ("command", "options", "device", "message"),
    [
        ("tx", ["--streams", "2"], {"model": "b200"}, "too few channels"),
        ("rx", ["--antennas", "3"], {}, "has 2, and each antenna"),
        ("rx", ["--streams", "2", "--antennas", "1"], {}, "too few antennas"),
        ("rx", ["--antennas", "2"], {"master_clock_rate": 32e6}, "is at most 30.72e6"),
    ],
)
@pytest.mark.uhd_bridge
def test_a_radio_that_cannot_is_refused(air, command, options, device, message):
    assert message in result(start(air, command, *options, **device), 2)["error"]

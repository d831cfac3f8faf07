# SPDX-License-Identifier: GPL-3.0-or-later
"""`gr_otfs measure` with several antennas and streams."""

import csv
import json

import numpy as np
import pytest
from gnuradio.otfs.measurement.sender import PlanSender
from gnuradio.otfs.measurement.simulated import simulate_beside
from scipy.stats import norm
from support.command import gr_otfs
from support.measure import hear, totals, trains

ROOM = np.array([[1, 0.6j], [0.8j, 0.9]])
SWEEP = {"antennas": [1, 2], "streams": [1, 2], "detector": "mmse"}


def sent(**settings):
    return np.atleast_2d(np.hstack(trains(**settings)[1]))


def noisy(samples, noise=0.002):
    rng = np.random.default_rng(0)
    return samples + noise * (rng.normal(size=samples.shape) + 1j * rng.normal(size=samples.shape))


def by_shape(points):
    return {(point["antennas"], point["streams"]): point for point in points}


def test_a_recording_follows_theory_and_has_each_antenna_in_its_outputs(tmp_path):
    plan = SWEEP | {"preset": "b200", "waveform": "otfs", "mcs": "qpsk-uncoded", "snr": 5}
    (tmp_path / "plan.yaml").write_text(json.dumps(plan | {"frames": 8}))
    gr_otfs("measure", "send", "plan.yaml", "--iq", "a.sigmf-meta", "--rate", "2.5M", cwd=tmp_path)
    outputs = "--out", "a.json", "--log", "a.csv", "--dataset", "a.npz", "--capture", "b.npy"
    said = gr_otfs("measure", "receive", "--iq", "a.sigmf-meta", *outputs, cwd=tmp_path).stdout
    results = json.loads((tmp_path / "a.json").read_text())
    points = by_shape(results["points"])
    assert results["diagnosis"] == [] and "SNR 1" in str(said)
    # Two antennas gain 3 dB. Two streams then share that, through an orthogonal matrix.
    for shape, snr_db in {(1, 1): 5, (2, 1): 8.01, (2, 2): 5}.items():
        assert 20 * np.log10(norm.isf(points[shape]["ber"])) == pytest.approx(snr_db, abs=0.5)
        each = [points[shape][f"measured_snr_db_{i}"] for i in range(shape[0])]
        assert each == pytest.approx([5] * shape[0], abs=0.6)
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert len(rows) == 24
    assert all(bool(row["measured_snr_db_1"]) == (row["antennas"] == "2") for row in rows)
    grids = np.load(tmp_path / "a.npz")
    assert grids["channel"].shape[:3] == (16, 2, 2) and grids["received"].shape[:2] == (16, 2)
    assert grids["sent"][:2, 1].any(axis=(1, 2)).tolist() == [False, True]
    assert grids["is_data"][:2, 1].any(axis=(1, 2)).tolist() == [False, True]
    assert 2 in np.load(tmp_path / "b.npy").shape


def test_a_fading_matrix_follows_the_simulator():
    plan = SWEEP | {"waveform": "ofdm", "mcs": "16qam-uncoded", "correlation": "medium"}
    session = hear(noisy(sent(**plan, speed=120, snr=12, frames=8)))
    document = session.document()
    simulated = simulate_beside(session.counted.plan, document["points"], 8, lambda _: True)
    assert len(simulated) == 3 and document["diagnosis"] == []
    for ours, theirs in zip(document["points"], simulated, strict=True):
        assert ours["ber"] == pytest.approx(theirs["ber"], rel=0.15)


def test_the_air_is_measured_with_each_antennas_own_noise():
    samples = ROOM @ sent(**SWEEP, waveform="otfs", frames=3)
    session = hear(noisy(samples, np.array([[0.01], [0.02]])))
    document = session.document()
    assert document["complete"] and totals(session)["frame_errors"] == 0
    point = by_shape(document["points"])[2, 1]
    apart_db = point["measured_snr_db_0"] - point["measured_snr_db_1"]
    assert apart_db == pytest.approx(20 * np.log10(2 / 0.8), abs=1)
    [beside] = simulate_beside(session.counted.plan, [point], 1, lambda _: True)
    assert beside["simulated_snr_db"] == pytest.approx(point["measured_snr_db"] - 3, abs=0.7)


@pytest.mark.parametrize("emulated", [{}, {"snr": 20}])
def test_too_few_antennas_are_named_and_are_no_errors(emulated):
    document = hear(noisy(sent(**SWEEP, **emulated, waveform="otfs", frames=2)[:1])).document()
    counts = {
        shape: [point[key] for key in ("frames", "frame_errors", "frames_too_few_antennas")]
        for shape, point in by_shape(document["points"]).items()
    }
    assert counts == {(1, 1): [2, 0, 0], (2, 1): [0, 0, 2], (2, 2): [0, 0, 2]}
    [said] = document["diagnosis"]
    assert said.startswith("too few antennas") and not document["complete"]


@pytest.mark.parametrize(
    ("matrix", "is_wrong"),
    [
        (ROOM, True),
        ([[0, 1], [1, 0]], True),
        ([[1, 0.12], [0, 1]], True),
        ([[1, 0.08], [0, 0.5j]], False),
    ],
)
def test_an_emulation_that_is_not_cabled_one_to_one_is_named(matrix, is_wrong):
    samples = np.array(matrix) @ sent(antennas=2, waveform="otfs", snr=15, frames=1)
    said = hear(noisy(samples)).document()["diagnosis"]
    assert any("one to one" in each for each in said) == is_wrong


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"streams": 2}, "at least 2 antennas"),
        ({"antennas": 2, "csi": "ideal"}, "one antenna only"),
        ({"antennas": [2, 4], "channel": "eva", "correlation": "high"}, "separate plans"),
    ],
)
def test_plans_that_would_mislead_are_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        trains(**settings)


def test_a_train_that_is_sent_again_counts_once():
    _, (start, train, end) = trains(**SWEEP, waveform="otfs", frames=3)
    cut = train[:, : train.shape[1] // 2]
    counts = totals(hear(noisy(np.hstack([start, cut, 0 * cut, train, train, end]))))
    assert (counts["frames"], counts["frame_errors"]) == (9, 0)


def test_a_sender_that_is_cut_short_ends_the_run():
    plan, _ = trains(waveform="otfs", snr=[20, 25], frames=2)
    sender, parts = PlanSender(plan, {"amplitude": 0.25}), []
    for train in sender:
        parts.append(train.samples)
        sender.is_cut_short = train.frames > 0
    session = hear(np.hstack(parts))
    counts = totals(session)
    assert session.has_ended
    assert (counts["frames"], counts["frame_errors"], counts["frames_unheard"]) == (2, 0, 2)

# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulator's error rates, against closed forms and against dense matrices."""

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs import cli
from gnuradio.otfs.detectors.base import Prior
from gnuradio.otfs.experiment import sending
from gnuradio.otfs.experiment.counts import Counts, Score
from gnuradio.otfs.experiment.settings import Settings
from scipy import stats
from support import oracle

SMALL = {"delay_bins": 64, "doppler_bins": 16, "guard_len": 12, "workers": 1}
SWEEPS = oracle.ROOT / "examples" / "sweeps"
HASHIMOTO = SWEEPS / "hashimoto.yaml"
tail = stats.norm.sf


def qam16_ber(snr):
    step = np.sqrt(snr / 5)
    return (3 * tail(step) + 2 * tail(3 * step) - tail(5 * step)) / 4


@pytest.mark.parametrize("waveform", ["otfs", "ofdm"])
@pytest.mark.parametrize(
    ("mcs", "snr_db", "closed_form"),
    [
        ("bpsk", 2, lambda snr: tail(np.sqrt(2 * snr))),
        ("qpsk", -3, lambda snr: tail(np.sqrt(snr))),  # where most headers are lost
        ("qpsk", 6, lambda snr: tail(np.sqrt(snr))),
        ("16qam", 11, qam16_ber),
    ],
)
def test_uncoded_bits_in_white_noise(waveform, mcs, snr_db, closed_form):
    options = {"channel": "awgn", "csi": "ideal", "detector": "mmse", "frames": 200}
    (point,) = otfs.simulate(**SMALL, **options, waveform=waveform, mcs=mcs, snr=snr_db)["points"]
    expected = closed_form(10 ** (snr_db / 10)) * point["bits"]
    assert abs(point["bit_errors"] - expected) < 3.5 * np.sqrt(expected)
    assert (point["header_errors"] > 50) == (snr_db < 0)


def test_uncoded_frames_in_white_noise():
    options = {"channel": "awgn", "csi": "ideal", "detector": "zf", "mcs": "qpsk", "frames": 500}
    (point,) = otfs.simulate(**SMALL, **options, snr=10.5)["points"]
    bits = point["bits"] / 500 + 32  # and the CRC
    assert point["fer_low"] < 1 - (1 - tail(np.sqrt(10**1.05))) ** bits < point["fer_high"]


def test_both_waveforms_in_flat_rayleigh_fading():
    flat = {"channel": "epa", "whole_delays": True, "speed": 0, "csi": "ideal", "detector": "mmse"}
    results = otfs.simulate(**SMALL, **flat, waveform="otfs ofdm", mcs="qpsk", snr=8, frames=600)
    half = 10**0.8 / 2
    for point in results["points"]:
        assert point["ber_low"] < (1 - np.sqrt(half / (1 + half))) / 2 < point["ber_high"]
        assert point["ber_high"] < 1.4 * point["ber_low"]
    one, other = (point["bit_errors"] for point in results["points"])
    assert one == pytest.approx(other, rel=0.015)  # only if the fades were the same


def test_the_error_floor_of_ofdm_is_that_of_its_inter_carrier_interference():
    options = {"waveform": "ofdm", "mcs": "qpsk", "csi": "ideal", "rays": 16, "frames": 150}
    results = otfs.simulate(**SMALL, **options, whole_delays=True, detector="one_tap mmse", snr=50)
    divided, solved = results["points"]
    leak = (np.pi * 500 / 3.6 * 4e9 / 299_792_458 / 15e3) ** 2 / 6
    leak *= 1 - 12 / 52  # so many of a data subcarrier's neighbours are pilots, which are cancelled
    half = (1 - leak) / leak / 2
    assert divided["ber"] == pytest.approx((1 - np.sqrt(half / (1 + half))) / 2, rel=0.15)
    assert solved["ber"] < divided["ber"] / 20


@pytest.mark.parametrize("method", ["one_tap", "mmse"])
def test_the_soft_values_of_ofdm_have_the_variance_that_they_claim(method):
    rng, grid, noise_var = np.random.default_rng(0), otfs.Grid(128, 64, 8), 0.01
    paths = otfs.fading_paths("eva", 128 * 15e3, 500, 4e9, rng, whole_delays=True)
    sent = oracle.qpsk(rng, 64, 128)
    samples = np.einsum(
        "nij,nj->ni", otfs.analysis.symbol_matrices(grid, paths), sent @ oracle.dft(128).conj()
    )
    received = (samples + np.sqrt(noise_var) * oracle.gaussian(rng, 64, 128)).astype(np.complex64)
    waveform = otfs.Link(grid, waveform="ofdm").layout.waveform
    channel = otfs.ChannelState.from_paths(waveform, paths, noise_var)
    cells = waveform.from_symbols(received)[None, None]
    mean, claimed = getattr(otfs.detectors, method)(
        cells, channel, Prior(0 * cells, np.ones((1, 1, 1)))
    )
    ratios = (np.abs(mean - sent.ravel()) ** 2 / claimed).ravel()
    for quarter in np.split(ratios[np.argsort(claimed.ravel())], 4):
        assert quarter.mean() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("shape", [(512, 16, 36), (64, 64, 4), (255, 15, 17), (32, 8, 0)])
def test_ofdm_has_the_same_overhead_and_energy(shape):
    layout = otfs.Link(otfs.Grid(*shape)).layout
    comb = otfs.Link(layout.grid, waveform="ofdm").layout
    assert (np.unique(comb.cells).size, comb.burst_len) == (layout.cells.size, layout.burst_len)
    energies = [np.sum(np.abs(each.pilots.values) ** 2) for each in (comb, layout)]
    assert energies[0] == pytest.approx(energies[1], rel=1e-5)
    # Any short run of the code word visits every symbol and every part of the band.
    symbols, subcarriers = np.divmod(comb.cells[: comb.cells.size // 4], layout.grid.delay_bins)
    assert np.unique(symbols).size == layout.grid.doppler_bins
    assert np.unique(subcarriers * 4 // layout.grid.delay_bins).size == 4


def test_every_point_meets_the_same_channels(monkeypatch):
    met, through = [], sending.through_channel
    monkeypatch.setattr(sending, "through_channel", lambda *a: met.append(a[2]) or through(*a))
    otfs.simulate(**SMALL, waveform="otfs ofdm", mcs="qpsk 16qam-1/2", snr=[5, 9], frames=2)
    assert len(met) == 8 and met[0] != met[1]  # both SNRs take the same faded frames
    assert met == met[:2] * 4


@pytest.mark.parametrize(
    "settings",
    [
        {"mcs": "qpsk-1/2 16qam-1/2", "detector": "mmse turbo", "speed": [3, 900]},
        {"mcs": "qpsk", "csi": "ideal estimated", "antennas": [1, 2], "window": "rect hann"},
        {"mcs": "qpsk", "header": False, "pilots": "impulse", "pilot_snr": 30, "detector": "mmse"},
    ],
    ids=str,
)
def test_a_point_counts_the_same_in_a_sweep_as_alone(settings):
    settings = SMALL | settings | {"frames": 5}
    names = {name: name for name in ("mcs", "detector", "csi", "antennas", "window")}
    names |= {"speed": "speed_kmh", "snr": "snr_db"}
    points = otfs.simulate(**settings, snr=[1, 4])["points"]
    for point in points:
        own = settings | {name: point[key] for name, key in names.items()}
        assert otfs.simulate(**own)["points"] == [point]
        assert otfs.simulate(**own, seed=1)["points"] != [point] or not point["bit_errors"]
    assert len({point["bit_errors"] for point in points}) >= len(points) // 4 + 1


def test_estimating_the_channel_costs_ofdm_little():
    options = {"waveform": "ofdm", "detector": "one_tap", "carrier": 1e9, "frames": 200}
    results = otfs.simulate(**SMALL, **options, csi="ideal estimated", mcs="qpsk", snr=[9, 10])
    ideal_9, ideal_10, _, estimated_10 = (point["ber"] for point in results["points"])
    assert ideal_10 < estimated_10 < ideal_9  # under 1 dB


def test_the_turbo_rounds_serve_ofdm_too():
    options = {"waveform": "ofdm", "mcs": "16qam-1/2", "speed": 1000, "snr": 16, "frames": 60}
    once, looped = otfs.simulate(**SMALL, **options, detector="mmse turbo")["points"]
    assert once["rounds"] == 0 < looped["rounds"]
    assert looped["frame_errors"] < once["frame_errors"] / 2


def test_an_exact_equalizer_undoes_the_window():
    options = {"mcs": "16qam", "detector": "mmse", "snr": 15, "frames": 20}
    results = otfs.simulate(**SMALL, **options, window="rect hann chebyshev:50")
    plain, *others = (point["bit_errors"] for point in results["points"])
    assert plain > 1000 and others == pytest.approx([plain, plain], abs=2)


def test_whole_bins_put_each_path_in_one_cell():
    grid = otfs.Grid(64, 64, 12)

    def cells_reached(**options):
        paths = Settings(64, 64, 12, **options).draw_paths(500, 3)
        impulse = otfs.modulate(grid, np.eye(1, grid.cells)[0])
        return np.sum(np.abs(otfs.demodulate(grid, otfs.apply_channel(impulse, paths))) > 1e-4)

    assert 3 < cells_reached(whole_delays=True, whole_dopplers=True) <= 9  # EVA's paths
    assert cells_reached(whole_delays=True) > 100
    assert cells_reached(whole_dopplers=True) > 20


@pytest.mark.parametrize(
    ("detector", "csi", "snr_db"),
    [("mmse", "ideal", 14), ("turbo", "ideal", 12), ("turbo", "estimated", 12)],
)
def test_hashimotos_set_up_is_within_a_decibel_of_our_curves(detector, csi, snr_db):
    """35 to 41 frames are lost; and with 1 dB less, 64 to 75."""
    results = otfs.simulate(HASHIMOTO, detector=detector, csi=csi, snr=snr_db, frames=500)
    assert results["points"][0]["frame_errors"] <= 50


def test_bemanis_set_up_gives_the_reference_curves():
    """A decibel is a factor of 1.4 here."""
    results = otfs.simulate(SWEEPS / "bemani.yaml", snr=10, frames=300)
    references = results["settings"]["references"].values()
    for point, reference in zip(results["points"], references, strict=True):
        assert point["ber"] == pytest.approx(reference["10.0"], rel=0.15)


def test_on_ravitejas_set_up_our_receiver_makes_a_quarter_of_the_errors():
    """With a quarter of its Doppler bins, at four times the speed."""
    options = {"doppler_bins": 32, "speed": 480, "csi": "estimated", "pilot_snr": 40, "snr": 15}
    theirs, ours = (
        otfs.simulate(SWEEPS / "raviteja.yaml", **options, **receiver, frames=6)["points"][0]
        for receiver in ({}, {"estimator": "paths", "detector": "ep"})
    )
    assert ours["bit_errors"] <= theirs["bit_errors"] / 4 > 5


def test_the_pilot_snr_is_the_impulses_energy_over_the_noise():
    settings = Settings(pilots="impulse", pilot_snr=[40, 50], snr=[10, 15])
    for point in settings.points:
        energy = np.sum(abs(settings.link_of(point).layout.pilots.values) ** 2)
        assert 10 * np.log10(energy) + point.snr_db == pytest.approx(point.pilot_snr_db)
    assert len(settings.points) == 4


def test_intervals_cover_the_truth_when_errors_come_in_bursts():
    rng, covered = np.random.default_rng(0), []
    for _ in range(300):
        counts = Counts()
        for errors in (rng.random(200) < 0.05) * rng.integers(1, 200, 200):
            counts.add(Score(bool(errors), False, 1000, int(errors), 0))
        exact = stats.binomtest(counts.frame_errors, 200).proportion_ci()
        assert counts.fer_interval() == pytest.approx(tuple(exact))
        low, high = counts.ber_interval()
        covered.append(low <= 0.05 * 100 / 1000 <= high)
    assert 0.93 < np.mean(covered) < 0.995


@pytest.mark.parametrize("bits", [128, 16_384])
@pytest.mark.parametrize(
    ("branches", "snr_db", "frames"), [(1, 20, 10), (1, 20, 50), (1, 30, 200), (2, 12, 50)]
)
def test_intervals_cover_the_truth_in_flat_fading(branches, snr_db, frames, bits):
    rng, mean, covered = np.random.default_rng(0), 10 ** (snr_db / 10) / 2, []
    p = (1 - np.sqrt(mean / (1 + mean))) / 2
    truth = p if branches == 1 else p**2 * (3 - 2 * p)
    rates = stats.norm.sf(np.sqrt(2 * rng.gamma(branches, mean, (300, frames))))
    for run in rng.binomial(bits, rates).tolist():
        counts = Counts()
        for errors in run:
            counts.add(Score(bool(errors), False, bits, errors, 0))
        low, high = counts.ber_interval()
        covered.append(low <= truth <= high)
    assert np.mean(covered) >= 0.94


def test_a_rate_that_rests_on_few_frames_is_called_rough(capfd):
    words = "ber --delay-bins 8 --doppler-bins 8 --guard-len 2 --pilots none --no-header --mcs qpsk"
    words += " --detector mmse --channel awgn --snr 0 9 30 --frames 10 --workers 1 --quiet"
    assert cli.main(words.split()) == 0
    *_, many, few, none, note = capfd.readouterr().out.splitlines()
    assert [line.endswith(" rough") for line in (many, few, none)] == [False, True, False]
    assert "fewer than 8 frames" in note

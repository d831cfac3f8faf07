# SPDX-License-Identifier: GPL-3.0-or-later
"""Parts that meet only in a few combinations, each of which once gave a wrong result."""

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs.diagnosis import rules
from support import air

LINK = otfs.Link.preset("b200")


def qpsk(rng, *shape):
    return (rng.choice([-1, 1], shape) + 1j * rng.choice([-1, 1], shape)) / np.sqrt(2)


def lost(**settings):
    quiet = {"channel": "awgn", "speed": 0, "workers": 1}
    return [point["frame_errors"] for point in otfs.simulate(**quiet | settings)["points"]]


@pytest.mark.parametrize("waveform", ["otfs", "ofdm", "afdm", "ocdm", "otsm"])
def test_two_streams_cross_with_every_waveform(waveform):
    link, packets = otfs.Link(LINK.grid, LINK.spacing_hz, waveform, 2), [bytes(range(250))] * 3
    samples = np.pad(otfs.transmit(link, packets), ((0, 0), (400, 400)))
    samples = samples + 1e-3 * np.random.default_rng(0).normal(size=samples.shape)
    assert [packet.data for packet in otfs.receive(link, samples)] == packets


@pytest.mark.parametrize(("mcs", "snr_db"), [("16qam-3/4", 40), ("16qam-1/2", 7.3)])
def test_with_no_header_the_linear_detectors_are_equal_in_plain_noise(mcs, snr_db):
    bare = {"preset": "b200", "header": False, "pilots": "none", "frames": 30}
    mmse, *others = lost(**bare, detector=["mmse", "zf", "one_tap"], mcs=mcs, snr=snr_db)
    assert mmse < 15 and others == pytest.approx([mmse] * 2, abs=2)


@pytest.mark.parametrize("waveform", ["otfs", "ofdm", "afdm"])
@pytest.mark.parametrize("guard", ["cp", "rcp", "zp", "rzp"])
def test_one_tap_takes_two_antennas_with_any_guard(waveform, guard):
    grid = {"delay_bins": 32, "doppler_bins": 8, "guard_len": 8, "guard": guard, "pilots": "none"}
    parts = {"waveform": waveform, "detector": "one_tap", "antennas": 2, "streams": [1, 2]}
    assert lost(**grid, **parts, snr=30, frames=2) == [0, 0]


@pytest.mark.parametrize("noise_var", [0, 0.1])
def test_one_tap_is_the_dense_solution_for_two_streams_on_a_still_channel(noise_var):
    grid, rng = otfs.Grid(16, 4, 3), np.random.default_rng(0)
    paths = otfs.PathMatrix(air.noise(rng, 18, 1).reshape(3, 2, 3), [0, 1, 3], [0, 0, 0])
    [H] = otfs.ChannelState.from_paths(otfs.Link(grid, pilots="none"), paths, 0).matrix()
    heard = air.noise(rng, len(H), 1)
    gram = H.conj().T @ H + noise_var * np.eye(H.shape[1])
    dense = np.linalg.solve(gram, H.conj().T @ heard)
    ours = otfs.equalize(grid, heard.reshape(3, -1), paths, "one_tap", noise_var)
    assert np.allclose(ours.ravel(), dense, atol=1e-3)


@pytest.mark.parametrize("method", ["mmse", "one_tap", "zf:max_gain_db=3"])
def test_a_linear_method_takes_out_the_pilot_that_it_is_told_of(method):
    grid, rng = otfs.Grid(32, 8, 3), np.random.default_rng(0)
    paths = otfs.Paths([0.7, 0.65], [0, 3], [0, 0])
    known, pilot = np.zeros((8, 32), bool), np.zeros((8, 32))
    known[:, 12:19], pilot[4, 15] = True, 300
    data = qpsk(rng, grid.cells) * ~known.ravel()

    def equalized(pilot):
        heard = otfs.apply_channel(otfs.modulate(grid, data + pilot.ravel()), paths, 0.05, seed=1)
        cells = otfs.demodulate(grid, heard)
        return otfs.equalize(grid, cells, paths, method, 0.05, known=known, pilot=pilot)

    assert np.allclose(equalized(pilot) - pilot.ravel(), equalized(0 * pilot), atol=1e-2)


def test_the_option_of_zf_is_its_ceiling():
    grid, paths = otfs.Grid(32, 4, 3), otfs.Paths([1, 0.99], [0, 1], [0, 0])
    heard = air.noise(np.random.default_rng(0), grid.cells, 1)
    named = otfs.equalize(grid, heard, paths, "zf:max_gain_db=20")
    assert np.array_equal(named, otfs.equalize(grid, heard, paths, "zf", max_gain_db=20))
    assert not np.allclose(named, otfs.equalize(grid, heard, paths, "zf"), atol=0.1)


@pytest.mark.parametrize("waveform", ["otfs", "afdm:c1=5/512", "ocdm", "ofdm", "otsm"])
def test_own_frames_are_equalized_in_their_waveform(waveform):
    link = otfs.Link(otfs.Grid(256, 8, 16), 781.25, waveform=waveform)
    cells, paths = qpsk(np.random.default_rng(0), 1, 2048), otfs.Paths([1, 0.5j], [10, 14], [0, 0])
    sent = np.pad(otfs.transmit_frames(link, cells), 300)
    heard = otfs.apply_channel(sent, paths, link.noise_var(35), seed=1)
    [frame] = otfs.receive_frames(link, heard, margin=2)
    state = otfs.channel_from_pmt(otfs.channel_to_pmt(frame.paths), link, frame.noise_var)
    for estimate in (
        otfs.equalize(link.grid, frame.cells, frame.paths, "mmse", frame.noise_var),
        otfs.equalize(link, frame.cells, frame.paths, "mmse", frame.noise_var),
        state.solve(frame.cells[None, None], state.noise_var)[0],
    ):
        assert np.mean(abs(estimate.ravel() - cells[0]) ** 2) < 1e-3


@pytest.mark.parametrize("samples", [1, 64])
def test_a_tag_keeps_every_antenna_and_stream_and_their_weights(samples):
    rng = np.random.default_rng(0)
    taps = air.noise(rng, 3 * 2 * 32 * samples * 4, 1).reshape(1, 3, 2, 32, samples, 4)
    channel = otfs.ChannelState.from_taps(LINK, taps, [[0.1, 0.2, 0.4]])
    back = otfs.channel_from_pmt(otfs.channel_to_pmt(channel), LINK)
    heard = qpsk(rng, 1, 3, LINK.grid.cells)
    assert np.array_equal(back.taps(), channel.taps()) and back.noise_var == channel.noise_var
    assert np.allclose(back.combined(heard), heard * np.sqrt([[1], [0.5], [0.25]]))


def test_a_tag_keeps_a_matrix_of_paths():
    paths = otfs.fading_paths("epa", 1e6, 100, 4e9, seed=1, antennas=2, streams=2)
    back = otfs.channel_from_pmt(otfs.channel_to_pmt(paths), LINK)
    times = LINK.grid.symbol_starts[:, None] + np.arange(64)
    assert np.allclose(back.taps()[0, 1, 0], paths[1, 0].taps(times), atol=1e-5)


def test_the_name_of_a_waveform_is_refused_with_the_cure():
    with pytest.raises(ValueError, match="must be the link itself"):
        otfs.ChannelState.from_taps(LINK.waveform, np.ones((1, 1, 1, 32, 1, 1)), 0.1)


def test_a_rule_that_raises_costs_no_packet_and_hides_no_later_rule(monkeypatch):
    def broken(evidence):
        raise ZeroDivisionError

    monkeypatch.setattr(rules, "RULES", (broken, *rules.RULES))
    sent = [otfs.transmit(LINK, [b"x" * 100] * 4, mcs) for mcs in ("256qam-5/6", "qpsk-1/2")]
    samples = np.pad(np.concatenate(sent), 300)
    receiver = otfs.receiver(LINK)
    receiver.core.push(otfs.apply_channel(samples, otfs.Paths([1], [0], [0]), LINK.noise_var(8), 1))
    receiver.core.close()
    assert (receiver.status()["packets"], receiver.status()["cause"]) == (4, "noise")

# SPDX-License-Identifier: GPL-3.0-or-later
"""The limits of offset, Doppler and delay in the docs, just inside, through the whole link."""

import numpy as np
import pytest
from gnuradio import otfs
from gnuradio.otfs.coding.mcs import ALL_MCS
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from support import air
from support.packets import hear
from support.reception import opened_receiver
from support.trials import cable, through

PRESETS = {name: otfs.Link.preset(name) for name in ("b200", "default", "wide")}
presets = pytest.mark.parametrize("link", PRESETS.values(), ids=PRESETS)
narrow_presets = pytest.mark.parametrize(
    "link", [PRESETS["b200"], PRESETS["default"]], ids=["b200", "default"]
)


def paths(link, *rays):
    return lambda rng, samples: air.rays(rng, samples, link.sample_rate, rays)


@settings(max_examples=80, deadline=None, derandomize=True)
@given(
    st.integers(8, 200),
    st.integers(1, 64),
    st.floats(0, 1),
    st.sampled_from([m.name for m in ALL_MCS]),
)
@example(32, 64, 0.63, "256qam-3/4")
@example(64, 32, 0.5, "256qam-5/6")
@example(32, 8, 0.32, "256qam-uncoded")
def test_without_noise_no_frame_is_lost_on_any_grid_and_the_evm_is_under_1_percent(
    rows, symbols, prefix, mcs
):
    try:
        link = otfs.Link(otfs.Grid(rows, symbols, round(prefix**3 * rows)))
        link.payload_bytes(mcs)
    except ValueError:
        assume(False)
    frames = min(300, 10**5 // link.grid.cells)
    packets, _ = through(link, mcs, cable, None, frames, frames, seed=rows)
    assert len(packets) == frames
    assert max(packet.evm for packet in packets) < 0.01


def test_the_b200_preset_loses_none_of_3000_dense_frames():
    assert len(through(PRESETS["b200"], "256qam-5/6", cable, None, 3000, 500)[0]) == 3000


@narrow_presets
@pytest.mark.parametrize("doppler_hz", [2000, 3600, 4200, 4790])
@pytest.mark.parametrize(("power_db", "delay_s"), [(0, 0), (0, 1e-6), (-6, 0.5e-6)])
def test_opposite_doppler_shifts_are_followed(link, doppler_hz, power_db, delay_s):
    medium = paths(link, (0, 0, doppler_hz), (power_db, delay_s, -doppler_hz))
    assert len(through(link, "16qam-1/2", medium, 25, 12, 4)[0]) == 12


def test_the_stages_follow_a_train_between_two_masts_without_a_second_try():
    link, rng = PRESETS["default"], np.random.default_rng(0)
    sent = [rng.bytes(100) for _ in range(20)]
    samples = paths(link, (0, 0, 4790), (0, 1e-6, -4790))(
        rng, air.padded(rng, otfs.transmit(link, sent))
    )
    heard = hear(air.with_noise(rng, samples, 20), *opened_receiver(link))
    assert [data for data, _ in heard] == sent
    assert max(abs(meta["frequency_offset_hz"]) for _, meta in heard) < 500


@presets
@pytest.mark.parametrize("share", [0.0156, -0.0245, 0.047, 0.09, 0.1249, -0.1249])
def test_an_offset_is_found_from_the_first_burst_at_12_db(link, share):
    offset_hz = share * link.sample_rate

    def medium(rng, samples):
        return air.radios(rng, samples, link.sample_rate, 12, offset_hz, 20)

    packets, _ = through(link, "qpsk-1/2", medium, None, 4, 1)
    assert [packet.frequency_offset_hz for packet in packets] == pytest.approx(
        4 * [offset_hz], abs=150
    )


@narrow_presets
def test_the_largest_offset_is_found_on_a_fast_channel(link):
    def medium(rng, samples):
        return air.shifted(air.eva(rng, samples, link.sample_rate), rng.choice([-0.1249, 0.1249]))

    assert len(through(link, "qpsk-1/2", medium, 12, 40, 1)[0]) >= 39


@presets
def test_the_largest_offset_does_not_raise_the_evm(link):
    packets, _ = through(link, "256qam-5/6", lambda _, x: air.shifted(x, 0.1249), None, 4, 4)
    assert len(packets) == 4
    assert max(packet.evm for packet in packets) < 0.01


def test_each_burst_may_have_another_offset():
    link, rng = PRESETS["b200"], np.random.default_rng(0)
    sent = [rng.bytes(50) for _ in range(40)]
    bursts = [air.shifted(otfs.transmit(link, [data]), rng.uniform(-0.125, 0.125)) for data in sent]
    heard = otfs.receive(link, air.with_noise(rng, np.concatenate(bursts), 12))
    assert [packet.data for packet in heard] == sent


@pytest.mark.parametrize(
    ("name", "delay_s"),
    [("b200", 2.99e-6), ("b200", 2.5e-6), ("default", 3.99e-6), ("wide", 4.29e-6)],
)
@pytest.mark.parametrize("power_db", [0, -6, 6])
def test_an_echo_just_inside_the_limit_is_equalized(name, delay_s, power_db):
    link = PRESETS[name]
    medium = paths(link, (0, 0, 0), (power_db, delay_s, 300))
    assert len(through(link, "16qam-1/2", medium, 25, 8, 2)[0]) == 8


def test_paths_that_cancel_the_training_are_received():
    link = PRESETS["default"]
    packets, _ = through(link, "qpsk-1/2", lambda _, x: (x - np.roll(x, 32)) / 2**0.5, 20, 10)
    assert len(packets) == 10


def test_a_pilot_as_long_as_the_chirp_is_no_preamble():
    packets, status = through(otfs.Link(otfs.Grid(1024, 8, 256)), "qpsk-1/2", cable, 20, 4, 4)
    assert (len(packets), status["header"], status["stray"]) == (4, 0, 0)

# SPDX-License-Identifier: GPL-3.0-or-later
"""The streaming resampler, against tones that are known at every instant."""

import itertools
import math
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from gnuradio.otfs.dsp.resample import Resampler, resample_chunks
from hypothesis import given, settings
from hypothesis import strategies as st

LINK = 15.36e6
N210 = [100e6 / divisor for divisor in (4, 5, 6, 7, 8, 10)]
OTHERS = [*N210, 16e6, 30.72e6, 61.44e6, LINK * 1.000002, 17_123_456.7]


def resample(samples, *rates, cuts=()):
    chunks = resample_chunks(np.split(samples, cuts), *rates)
    return np.concatenate([np.zeros(0, np.complex64), *chunks])


@pytest.mark.parametrize("bandwidth", [None, 0.625 * LINK])
@pytest.mark.parametrize("rates", [pair for r in OTHERS for pair in ((r, LINK), (LINK, r))])
def test_each_tone_in_the_band_comes_out_undelayed_within_55_db(rates, bandwidth):
    for tone in np.array([-0.3125, -0.2, 0.01, 0.29, 0.3125]) * LINK:
        out = resample(np.exp(2j * np.pi * tone / rates[0] * np.arange(6000)), *rates, bandwidth)
        error = out - np.exp(2j * np.pi * tone / rates[1] * np.arange(len(out)))
        assert out.dtype == np.complex64
        assert np.mean(abs(error[300:-300]) ** 2) < 10**-5.5


@pytest.mark.parametrize("rate", [12.5e6, 100e6 / 6, 17_123_456.7, 256 * LINK])
def test_a_resampler_starts_afresh_after_a_flush_on_every_instruction_set(rate, instruction_set):
    resampler, count = Resampler(rate, LINK, 0.625 * LINK), round(501.3 * rate / LINK)
    tone = np.exp(2j * np.pi * 4e6 / rate * np.arange(count))
    first, second = (
        np.concatenate([*map(resampler.push, np.split(tone, cuts)), resampler.flush()])
        for cuts in ([], [0, 1, 2, 40, 41])
    )
    assert len(first) == math.ceil(count * LINK / rate)
    np.testing.assert_array_equal(first, second)
    assert abs(first - np.exp(2j * np.pi * 4e6 / LINK * np.arange(len(first))))[30:-30].max() < 2e-3
    assert resampler.flush().size == 0


def test_time_does_not_drift_at_an_awkward_ratio():
    rate = LINK * (1 + 3e-7)
    out = resample(np.exp(0.5j * np.pi * np.arange(400_000)), LINK, rate)
    expected = np.exp(0.5j * np.pi * LINK / rate * np.arange(len(out)))
    assert abs(out - expected)[-2000:-100].max() < 2e-3


@pytest.mark.parametrize("rate", [61.44e6, 40_000_123.4])
def test_a_neighbour_does_not_alias_into_the_band(rate):
    out = resample(np.exp(2j * np.pi * 12e6 / rate * np.arange(20000)), rate, LINK)
    assert abs(out[200:-200]).max() < 1e-3


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from([1.0, 2.0, 0.25, 125 / 96, 0.96, 1.000002, 0.7310585786, 13.0]),
    st.integers(0, 3000),
    st.lists(st.integers(0, 3000), max_size=12).map(sorted),
)
def test_chunking_changes_nothing_and_the_tail_is_flushed(step, count, cuts):
    samples = np.random.default_rng(count).normal(size=(count, 2)) @ [1, 1j]
    rates = (step * 96e5, 96e5)
    whole = resample(samples, *rates)
    assert len(whole) == math.ceil(count / Fraction(step).limit_denominator(10**9))
    np.testing.assert_allclose(resample(samples, *rates, cuts=cuts), whole, atol=1e-6)
    followed_by_silence = resample(np.pad(samples, (0, 2000)), *rates)
    np.testing.assert_allclose(followed_by_silence[: len(whole)], whole, atol=1e-6)


def test_memory_does_not_grow_with_the_stream():
    chunk = np.ones(1 << 15, np.complex64)
    resample(chunk, 16e6, LINK)
    tracemalloc.start()
    count = sum(map(len, resample_chunks(itertools.repeat(chunk, 100), 16e6, LINK)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 96 << 15
    assert peak < 12 * chunk.nbytes


@pytest.mark.parametrize(
    ("rates", "expected"),
    [((20, LINK), "factor of at most"), ((0, 1), "from_rate"), ((1, math.nan), "to_rate")],
)
def test_absurd_rates_are_refused_before_any_chunk_is_read(rates, expected):
    with pytest.raises(ValueError, match=expected):
        resample_chunks(None, *rates)

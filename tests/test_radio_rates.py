# SPDX-License-Identifier: GPL-3.0-or-later
"""The choice of master clock and sample rate, against the divisors that UHD offers."""

import numpy as np
import pytest
from gnuradio.otfs.radio import rates

DIVISORS = {cic * half_bands for cic in range(1, 129) for half_bands in (1, 2, 4)}


@pytest.mark.parametrize("name", rates.FAMILIES)
def test_any_link_gets_a_rate_that_the_radio_has_and_that_holds_it(name):
    family = rates.FAMILIES[name]
    for rate in np.exp(np.random.default_rng(9).uniform(np.log(50e3), np.log(31e6), 100)):
        width = 0.625 * rate
        clock = rates.best_clock(family, rate, width / 2)
        assert clock in family.clocks_hz if family.clocks_hz else clock <= 61.44e6
        chosen = rates.best_rate(clock, rate, width, family.max_rate)
        divisor = round(clock / chosen)
        assert divisor in DIVISORS and clock / divisor == pytest.approx(chosen)
        assert width / 0.8 <= chosen <= family.max_rate
        assert chosen == rate or divisor % 2 == 0
        assert chosen < max(2 * rate, clock / 511)
        assert family.clocks_hz or chosen == rate


@pytest.mark.parametrize(
    ("name", "rate", "clock"),
    [
        ("n310", 15.36e6, 122.88e6),
        ("n320", 30.72e6, 245.76e6),
        ("n310", 2e6, 125e6),
        ("n320", 2e6, 200e6),
    ],
)
def test_the_clock_of_families_that_have_no_model(name, rate, clock):
    assert rates.best_clock(rates.FAMILIES[name], rate, 0) == clock


def test_the_widest_link_of_an_n210():
    assert rates.best_rate(100e6, 32e6, 20e6, 25e6) == 25e6
    with pytest.raises(ValueError, match="at most 25"):
        rates.best_rate(100e6, 32.1e6, 20.01e6, 25e6)

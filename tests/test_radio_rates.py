# SPDX-License-Identifier: GPL-3.0-or-later
"""The choice of master clock and sample rate, against the divisors that UHD offers."""

from unittest import mock

import numpy as np
import pytest
from gnuradio.otfs.radio import rates, usrp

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


@pytest.mark.parametrize(
    ("spans", "rate", "width", "chosen"),
    [
        ([(n * 1e6, n * 1e6) for n in range(1, 21)], 15.36e6, 9.6e6, 16e6),
        ([(n * 1e6, n * 1e6) for n in range(1, 21)], 25.6e6, 16e6, 20e6),
        ([(225001, 300e3), (900001, 3.2e6)], 500e3, 312.5e3, 900001),
        ([(65105, 61.44e6)], 2e6, 1.25e6 + 2e6, 6e6),  # with an LO offset of 1 MHz
        ([], 2e6, 1.25e6, 2e6),
    ],
)
def test_a_rate_from_the_list_of_a_soapy_driver(spans, rate, width, chosen):
    assert rates.offered_rate(spans, rate, width) == chosen


@pytest.fixture
def x310(monkeypatch):
    """gr-uhd's block, for what the bridge to SoapySDR does not pass on."""
    block = mock.Mock()
    block.get_num_mboards.return_value = 0
    block.get_samp_rate.return_value, block.get_center_freq.return_value = 2e6, 1e9
    block.get_clock_rate.return_value = 200e6
    block.get_usrp_info.return_value = {"rx_subdev_name": "TwinRX RX0"}
    block.get_freq_range.return_value.stop.return_value = 6e9
    monkeypatch.setattr(usrp, "make_block", lambda *_, **__: block)
    return block


def test_a_subdev_is_set_before_the_rate_and_must_name_each_channel(x310):
    usrp.open_source(usrp.RadioSettings("type=x300", 1e9, 2e6, subdev="B:0"))
    calls = [call for call in x310.method_calls if call[0].startswith("set_")]
    assert calls[:2] == [mock.call.set_subdev_spec("B:0", 0), mock.call.set_samp_rate(2e6)]
    with pytest.raises(ValueError, match="each of the 2 channels"):
        usrp.open_source(usrp.RadioSettings("type=x300", 1e9, 2e6, channels=2, subdev="B:0"))


def test_a_twinrx_is_refused_on_the_other_clock(x310):
    x310.get_clock_rate.return_value = 184.32e6
    with pytest.raises(ValueError, match="master_clock_rate=200e6"):
        usrp.open_source(usrp.RadioSettings("type=x300", 1e9, 2e6))

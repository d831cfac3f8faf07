# SPDX-License-Identifier: GPL-3.0-or-later
"""The benchmark runs and is consistent. What it measures is not judged here."""

import re

import pytest
from gnuradio import otfs
from gnuradio.otfs.cli.bench import SECTIONS
from gnuradio.otfs.cli.benchmarks import antennas, latency, link, stock_ofdm
from gnuradio.otfs.cli.benchmarks.timing import Elapsed, Row
from support.command import gr_otfs, gr_otfs_json


def test_every_section_gives_figures_and_ratios():
    results = gr_otfs_json("bench", "--full", "--seconds", 0.01)["results"]
    assert {row["section"] for row in results} == set(SECTIONS)
    for row in results:
        assert row["value"] is not None, row
        assert not {"target", "limit"} & set(row)
        if row["section"] in ("presets", "antennas"):
            assert row["value"] > 0, row
        if row["baseline_value"]:
            assert row["ratio"] == pytest.approx(row["value"] / row["baseline_value"])


def test_the_first_answer_is_which_presets_hold():
    text = gr_otfs("bench", "--seconds", 0.01).stdout
    for preset in ("b200", "default", "wide"):
        assert re.search(rf"^  {preset} +[\d.]+( +(yes|barely|no) \(.+?\)){{3}}$", text, re.M), text
    assert "LAPACK" not in text


def test_a_preset_holds_if_the_rate_that_it_needs_is_left():
    rows = [Row("", value, "", "", 10) for value in (10, 9.9, 6.9) * 3]
    line = list(antennas.preset_table(rows))[1]
    assert line.split() == ["b200", "10", "yes", "(10)", "barely", "(9.9)", "no", "(6.9)"]


@pytest.mark.parametrize("set_up", stock_ofdm.SET_UPS, ids=str)
def test_each_stock_receiver_decodes_its_packets(set_up, monkeypatch):
    monkeypatch.setattr(stock_ofdm, "run_timed", lambda top: top.run() or Elapsed(1, 1))
    loop = stock_ofdm._signal(set_up, link.SNR_DB)[0].size
    assert 0.8 < 1e6 * stock_ofdm.ofdm_speed(set_up, link.SNR_DB, loop).wall / (2 * loop) <= 1


def test_a_stock_receiver_that_decodes_nothing_has_no_speed():
    assert stock_ofdm.ofdm_speed(stock_ofdm.SET_UPS[0], 0, 1) == (0, 0)


def test_the_text_names_the_instruction_set_and_the_baseline():
    text = gr_otfs("bench", "--only", "ldpc", "--seconds", 0.01).stdout
    assert "kernels" in text.splitlines()[0]
    assert "x gr-fec convolutional" in text


def test_latency_waits_for_a_frame_to_count():
    """As on a slow computer, the samples are all sent before the warm-up's frames are out."""
    default = otfs.Link()
    assert latency._delays(default, link.faded_frames(default), 1).size > 0

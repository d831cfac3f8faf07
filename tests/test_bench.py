"""The benchmark runs and is consistent. What it measures is not judged here."""

import pytest
from gnuradio import otfs
from gnuradio.otfs.cli.bench import SECTIONS
from gnuradio.otfs.cli.benchmarks import latency, link
from support.command import gr_otfs, gr_otfs_json


def test_every_section_gives_figures_and_ratios():
    results = gr_otfs_json("bench", "--seconds", 0.01)["results"]
    assert {row["section"] for row in results} == set(SECTIONS)
    for row in results:
        assert row["value"] is not None, row
        if row["baseline_value"]:
            assert row["ratio"] == pytest.approx(row["value"] / row["baseline_value"])


def test_the_text_names_the_instruction_set_and_the_baseline():
    text = gr_otfs("bench", "--only", "ldpc", "--seconds", 0.01).stdout
    assert "kernels" in text.splitlines()[0]
    assert "x gr-fec convolutional" in text


def test_latency_waits_for_a_frame_to_count():
    """As on a slow computer, the samples are all sent before the warm-up's frames are out."""
    default = otfs.Link()
    assert latency._delays(default, link.faded_frames(default), 1).size > 0

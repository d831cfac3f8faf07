# SPDX-License-Identifier: GPL-3.0-or-later
"""The programs that GRC writes: typed fields, variables, and hierarchical blocks."""

import gc
import subprocess
import sys
import weakref

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfs
from support import oracle
from support.companion import draw, generate, load_platform

GRID = otfs.Grid()
STILL = "otfs.Paths([1], [0], [0])"
PADS = {"pad_in": ("pad_source", {}), "pad_out": ("pad_sink", {})}


@pytest.fixture(scope="module")
def platform(tmp_path_factory):
    return load_platform(tmp_path_factory.mktemp("grc"))


@pytest.fixture
def hierarchy(platform, tmp_path):
    """Makes the class of a hierarchical block, with a chain of blocks between its pads."""

    def make(variables, chain, vlen="1"):
        pads = {name: (kind, {"vlen": vlen}) for name, (kind, _) in PADS.items()}
        flowgraph = draw(platform, variables | chain | pads, ["pad_in", *chain, "pad_out"], "hb")
        return generate(flowgraph, tmp_path)

    return make


def through(block, values, vlen=1):
    top, sink = gr.top_block(), blocks.vector_sink_c(vlen)
    top.connect(blocks.vector_source_c(np.ravel(values), False, vlen), block, sink)
    top.run()
    return np.array(sink.data(), np.complex64)


def parameter(value):
    return "parameter", {"value": value, "type": ""}


@pytest.mark.parametrize(("ceiling", "least", "most"), [(None, 0, 1e-4), ("off", 0.1, 0.5)])
def test_the_equalizer_as_dragged_works_on_eva(hierarchy, ceiling, least, most):
    grid, vectors = {"grid": "grid"}, {"num_items": "grid.frame_len"}
    block = hierarchy(
        {
            "grid": ("otfs_grid", {}),
            "samp_rate": ("variable", {"value": "7.68e6"}),
            "paths": ("otfs_fading_paths", {}),
        },
        {
            "modulator": ("otfs_modulator", {}),
            "flatten": ("blocks_vector_to_stream", vectors),
            "channel": ("otfs_channel_model", {"paths": "paths", "noise_var": "1e-4"} | grid),
            "demodulator": ("otfs_demodulator", {}),
            "equalizer": ("otfs_equalizer", {"max_gain_db": ceiling} if ceiling else {}),
        },
        "8192",
    )()
    sent = oracle.qpsk(np.random.default_rng(0), 20 * GRID.cells)
    estimates = through(block, sent, GRID.cells)
    assert least <= np.mean(estimates.view(np.float32) * sent.view(np.float32) < 0) < most


def test_the_ceiling_follows_its_variable_and_the_config_port(hierarchy):
    grid, taps = otfs.Grid(16, 2, 1), [1, 0.99]
    block = hierarchy(
        {
            "grid": ("otfs_grid", {"delay_bins": 16, "doppler_bins": 2, "guard_len": 1}),
            "ceiling": parameter("10"),
        },
        {"equalizer": ("otfs_equalizer", {"channel": str(taps), "max_gain_db": "ceiling"})},
        "32",
    )
    frame = oracle.gaussian(np.random.default_rng(1), 32)
    for ceiling in (10, 25, None):
        expected = otfs.equalize(grid, frame, taps, max_gain_db=ceiling)
        by_setter, by_message = block(), block()
        by_setter.set_ceiling(ceiling)
        message = pmt.cons(pmt.intern("max_gain_db"), pmt.to_pmt(ceiling))
        by_message.equalizer.to_basic_block()._post(pmt.intern("config"), message)
        for each in (by_setter, by_message):
            assert oracle.error(through(each, frame, 32), expected) < 1e-5


def test_fields_take_units_and_names_as_people_write_them(hierarchy):
    fading = {"profile": "TDL_A", "sample_rate": "7.68 MS/s", "speed_kmh": "30 m/s"}
    fading |= {"carrier_hz": "2.45GHz", "delay_spread_s": "spread"}
    equalizer = {"method": "EP", "window": "Tukey:0.25", "constellation": "16-QAM"}
    block = hierarchy(
        {
            "spread": ("variable", {"value": "'30 ns'"}),
            "paths": ("otfs_fading_paths", fading),
            "link": ("otfs_link", {"preset": "custom", "spacing_hz": "30k"}),
        },
        {
            "equalizer": (
                "otfs_equalizer",
                equalizer | {"grid": "link.grid", "channel": "paths", "max_gain_db": "20 dB"},
            )
        },
        "8192",
    )()
    assert block.paths == otfs.fading_paths("tdl-a", 7.68e6, 108, 2.45e9, 0, 30e-9)
    assert block.link == otfs.Link(GRID, 30e3)
    frame = oracle.gaussian(np.random.default_rng(2), GRID.cells)
    expected = otfs.equalize(GRID, frame, block.paths, "ep", 0, "tukey:0.25", constellation="16qam")
    assert np.array_equal(through(block, frame, GRID.cells), expected)


def test_a_variable_wins_over_the_name_that_it_shares(hierarchy):
    block = hierarchy(
        {
            "grid": ("otfs_grid", {"delay_bins": 4, "doppler_bins": 2, "guard_len": 0}),
            "hann": ("variable", {"value": "[1, 3]"}),
        },
        {
            "demodulator": ("otfs_demodulator", {"window": "hann  # my own"}),
            "flatten": ("blocks_vector_to_stream", {"num_items": 8}),
        },
    )()
    assert np.allclose(through(block, np.ones(8)), np.repeat([4, -2], 4) / np.sqrt(2))


@pytest.mark.parametrize(
    ("field", "text", "reason"),
    [
        ("speed_kmh", "1,000", "Speed (km/h): '1,000' is not a number"),
        ("speed_kmh", "3 GHz", "its unit must be km/h"),
        ("speed_kmh", "sped", "Speed (km/h): name 'sped' is not defined"),
        ("carrier_hz", "2.4", "Carrier (Hz): 2.4 means 2.4 Hz: did you mean 2.4G"),
        ("carrier_hz", "1'); print('", "Carrier (Hz): "),
    ],
)
def test_a_doubtful_number_turns_the_block_red(platform, field, text, reason):
    flowgraph = draw(platform, {"paths": ("otfs_fading_paths", {"sample_rate": 1e7, field: text})})
    assert reason in "".join(flowgraph.get_error_messages())


@pytest.fixture
def with_variables(hierarchy):
    """Its gain is the sum of what it reads from each variable block, times `factor`."""
    gain = "factor * (link.spacing_hz + grid.delay_bins + len(paths.gains))"
    return hierarchy(
        {
            "spacing": parameter("15e3"),
            "bins": parameter("64"),
            "rays": parameter("1"),
            "factor": parameter("1"),
            "link": ("otfs_link", {"preset": "custom", "spacing_hz": "spacing"}),
            "grid": ("otfs_grid", {"delay_bins": "bins"}),
            "paths": ("otfs_fading_paths", {"sample_rate": "1e7", "rays": "rays"}),
        },
        {"gain": ("blocks_multiply_const_vxx", {"const": gain})},
    )


def test_each_instance_of_a_hierarchical_block_has_its_own_variables(with_variables):
    class Derived(with_variables):
        def set_factor(self, factor):
            super().set_factor(2 * factor)

    first, second = with_variables(spacing=1000), Derived(spacing=2000, bins=128, rays=2)
    with_variables(spacing=5000, bins=256, rays=3)
    first.set_factor(3)
    second.set_factor(factor=5)
    assert (first.gain.k(), second.gain.k()) == (3 * (1000 + 64 + 9), 10 * (2000 + 128 + 18))
    first.set_rays(4)
    first.set_factor(1)
    assert first.gain.k() == 1000 + 64 + 36


@pytest.mark.parametrize(
    ("setter", "same", "other", "name"),
    [
        ("set_spacing", 15e3, 30e3, "Link 'link'"),
        ("set_spacing", 15e3, -1, "Link 'link'"),
        ("set_link", otfs.Link(), otfs.Link.preset("b200"), "Link 'link'"),
        ("set_bins", 64, 128, "Grid 'grid'"),
    ],
)
def test_a_link_or_a_grid_says_that_it_cannot_change(
    with_variables, caplog, setter, same, other, name
):
    block = with_variables()
    getattr(block, setter)(same)
    assert not caplog.text
    getattr(block, setter)(other)
    assert f"{name} cannot change while the flowgraph runs" in caplog.text
    assert (block.link, block.grid) == (otfs.Link(), otfs.Grid(64))


def test_a_block_says_so_too_if_its_grid_is_a_parameter(hierarchy, caplog):
    block = hierarchy(
        {"grid": parameter("otfs.Grid(8, 2, 0)")}, {"modulator": ("otfs_modulator", {})}, "16"
    )()
    block.set_grid(otfs.Grid(8, 2, 0))
    assert not caplog.text
    block.set_grid(otfs.Grid(4, 4, 0))
    assert "modulator: its Grid cannot change" in caplog.text


class Wrapper(gr.hier_block2):
    def __init__(self, inner=None):
        samples = gr.io_signature(1, 1, gr.sizeof_gr_complex)
        gr.hier_block2.__init__(self, "wrapper", samples, samples)
        if inner:
            self.connect(self, inner, self)


@pytest.mark.parametrize("depth", [1, 3])
@pytest.mark.parametrize("connected", [False, True])
def test_parts_live_exactly_as_long_as_what_holds_them(depth, connected):
    block = otfs.channel_model(otfs.Paths([2], [0], [0]))
    watcher = weakref.ref(block)
    for _ in range(depth):
        block = Wrapper(block)
    if connected:
        tops, sink = [gr.top_block(), gr.top_block()], blocks.vector_sink_c()
        tops[0].connect(block, blocks.null_sink(8))
        tops[0].disconnect_all()
        tops[1].connect(blocks.vector_source_c([1]), block, sink)
        block = tops.pop()
        del tops
    gc.collect()
    assert watcher() is not None
    if connected:
        block.run()
        assert sink.data() == pytest.approx([2])
    del block
    gc.collect()
    assert watcher() is None


def test_the_parts_of_generated_and_built_in_hierarchies_are_freed(hierarchy):
    made = hierarchy({}, {"channel": ("otfs_channel_model", {"paths": STILL})})()
    radio = otfs.radio_model(1e6)
    watchers = [weakref.ref(made.channel), weakref.ref(radio._front)]
    assert through(made, [1]).size and through(radio, np.ones(99)).size
    del made, radio
    gc.collect()
    assert [watcher() for watcher in watchers] == [None, None]


FILLED_LATE = """
import gc
from gnuradio import blocks, gr, otfs
samples = gr.io_signature(1, 1, 8)
top, sink, late = gr.top_block(), blocks.vector_sink_c(), gr.hier_block2("late", samples, samples)
top.connect(blocks.vector_source_c([1] * 99), late, sink)
late.connect(late, otfs.channel_model(otfs.Paths([1], [0], [0])), late)
del late
gc.collect()
litter = [dict(a=i) for i in range(100000)]
top.run()
print(len(sink.data()))
"""


def test_a_hierarchy_that_is_filled_after_it_is_connected_needs_no_reference():
    done = subprocess.run([sys.executable, "-c", FILLED_LATE], capture_output=True, text=True)
    assert (done.returncode, done.stdout.split()[-1:]) == (0, ["99"])

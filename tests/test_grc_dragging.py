# SPDX-License-Identifier: GPL-3.0-or-later
"""Every block, with its defaults, in the smallest flowgraph that uses it."""

import itertools
import re
import time

import numpy as np
import pytest
from support.companion import generate, load_platform
from support.oracle import ROOT

# Its lists need brackets, which GRC 3.10.5 leaves out of the defaults.
DYNAMIC = {"noise_amp": "0.01", "fD": "500", "delays": "[0, 0.1, 1.3]", "mags": "[1, 0.99, 0.97]"}
STOCK = {
    "source": ("analog_random_source_x", {"type": "byte", "max": "4", "num_samps": "50000"}),
    "encoder": ("digital_constellation_encoder_bc", {"constellation": "qpsk"}),
    "decoder": ("digital_constellation_decoder_cb", {"constellation": "qpsk"}),
    "sink": ("blocks_vector_sink_x", {"type": "byte"}),
    "strobe": ("blocks_message_strobe", {"period": "20"}),
    "packets": ("pdu_random_pdu", {}),
    "printer": ("blocks_message_debug", {}),
    "still": ("channels_channel_model", {}),
    "fading": ("channels_selective_fading_model", {"fDTs": "500 / samp_rate"}),
    "dynamic": ("channels_dynamic_channel_model", DYNAMIC),
    "short_frames": ("blocks_stream_to_vector", {"num_items": "100"}),
    "repeat": ("blocks_repeat", {"interp": "2"}),
    "thin": ("blocks_keep_one_in_n", {"n": "2"}),
}
MODEM = "source encoder modulator {} demodulator equalizer decoder sink"
SYMBOLS = [
    *(("link", MODEM.format(name)) for name in ("still", "fading", "dynamic", "channel_model")),
    ("link", MODEM.format("throttle frame_transmitter radio_model frame_receiver")),
    ("link", MODEM.format("radio_model")),
    ("link grid", MODEM.format("still")),
    ("grid", MODEM.format("channel_model")),
    ("grid fading_paths", MODEM.format("channel_model")),
    ("link", "source stream_transmitter receiver packets_to_stream sink"),
]
STAGES = (
    "strobe packets packet_encoder grid_mapper modulator burst_shaper synchronizer "
    "channel_estimator demodulator equalizer grid_demapper soft_demapper packet_decoder printer"
)
PACKETS = [
    ("strobe packets transmitter channel_model radio_model receiver printer", "receiver"),
    (STAGES, "packet_decoder"),
    ("pattern_source transmitter receiver error_counter", "receiver"),
]
DISPLAYS = [
    ("link", "strobe packets transmitter receiver:status link_panel"),
    ("link", "strobe packets transmitter receiver:sounding doppler_delay_map"),
    ("grid", "source encoder modulator demodulator frame_map:1, encoder frame_map"),
]


@pytest.fixture(scope="module")
def platform(tmp_path_factory):
    return load_platform(tmp_path_factory.mktemp("grc"))


def drag(platform, settings, chains, mode="no_gui", samp_rate="7.68e6", **fields):
    """Our blocks get the IDs that GRC gives them, and only the `fields` given."""
    flowgraph, placed = platform.make_flow_graph(), {}
    flowgraph.options_block.params["id"].set_value("drawn")
    flowgraph.options_block.params["generate_options"].set_value(mode)
    kinds = STOCK | {
        "samp_rate": ("variable", {"value": samp_rate}),
        "qpsk": ("variable_constellation", {"type": "qpsk"}),
    }
    for name in dict.fromkeys(re.findall(r"(?<!:)\b\w+", f"samp_rate qpsk {settings} {chains}")):
        kind, values = kinds.get(name, (f"otfs_{name}", {"id": f"otfs_{name}_0"}))
        placed[name] = flowgraph.new_block(kind)
        for key, value in ({"id": name} | values | fields.get(name, {})).items():
            placed[name].params[key].set_value(value)
        flowgraph.rewrite()
    for chain in chains.split(","):
        for source, sink in itertools.pairwise(word.partition(":") for word in chain.split()):
            ports = port(placed[source[0]].sources, source[2]), port(placed[sink[0]].sinks, sink[2])
            flowgraph.connect(*ports)
            flowgraph.rewrite()
    flowgraph.validate()
    return flowgraph


def port(ports, key):
    return next((each for each in ports if each.key == key), ports[0])


def run_until(top, holds):
    top.start()
    deadline = time.monotonic() + 60
    while not holds() and time.monotonic() < deadline:
        time.sleep(0.05)
    top.stop()
    top.wait()
    assert holds()


def errors(flowgraph):
    return "\n".join(flowgraph.get_error_messages())


@pytest.fixture
def console(monkeypatch):
    """What GRC prints under the canvas."""
    lines = []
    monkeypatch.setattr("gnuradio.grc.core.Messages.MESSENGERS_LIST", [lines.append])
    return lines


def test_no_block_is_left_out():
    dragged = set(re.findall(r"\w+", str(SYMBOLS + PACKETS + DISPLAYS)))
    assert {path.name[5:-10] for path in (ROOT / "grc").glob("*.block.yml")} <= dragged


@pytest.mark.parametrize(("settings", "chain"), SYMBOLS)
def test_the_symbols_come_back(platform, tmp_path, settings, chain):
    np.random.seed(1)  # Random Source draws its symbols from NumPy
    top = generate(drag(platform, settings, chain), tmp_path)()
    run_until(top, lambda: len(top.sink.data()) >= 50_000)
    np.random.seed(1)
    assert np.mean(top.sink.data()[:50_000] != np.random.randint(0, 4, 50_000)) < 2e-3


@pytest.mark.parametrize(("chain", "last"), PACKETS)
def test_the_packets_come_back(platform, tmp_path, chain, last):
    top = generate(drag(platform, "link", chain), tmp_path)()
    counters = getattr(top, f"otfs_{last}_0").counters
    run_until(top, lambda: counters["packets"] >= 5)
    assert not counters["crc"] + counters["header"]


@pytest.mark.parametrize(("settings", "chains"), DISPLAYS)
def test_the_displays_are_valid(platform, settings, chains):
    assert errors(drag(platform, settings, chains, "qt_gui")) == ""


def test_fading_paths_are_used_and_shown_in_a_few_words(platform):
    flowgraph = drag(platform, "grid fading_paths", MODEM.format("channel_model"))
    field = flowgraph.get_block("otfs_channel_model_0").params["paths"]
    assert (field.get_value(), field.hide) == ("otfs_fading_paths_0", "none")
    assert str(field.get_evaluated()) == "EVA, 500 km/h"


def test_a_sample_rate_left_as_it_comes_is_named(platform):
    chain = MODEM.format("channel_model")
    assert "samp_rate is still 32000" in errors(
        drag(platform, "grid fading_paths", chain, samp_rate="32000")
    )


def test_a_missing_link_blames_nothing_else(platform):
    said = errors(drag(platform, "", PACKETS[0][0]))
    assert "give an OTFS Link block's ID" in said and "MCS" not in said


def test_ports_that_differ_say_what_to_change(platform):
    chain = MODEM.format("channel_model")
    said = errors(drag(platform, "grid", chain, modulator={"plain_streams": "False"}))
    assert "set Ports to 'Plain streams' in OTFS Modulator" in said
    said = errors(drag(platform, "grid", chain.replace("encoder", "encoder short_frames")))
    assert "Num Items, to 8192" in said


def test_documentation_is_left_for_grc_to_wrap_and_folders_are_small(platform):
    ours = [block for key, block in platform.blocks.items() if key.startswith("otfs_")]
    folders = [tuple(block.category) for block in ours]
    assert all(len(folder) == 2 and folders.count(folder) <= 8 for folder in folders)
    for block in ours:
        assert list(block.documentation) == [""], "a Python docstring repeats it"
        for line in filter(None, block.documentation[""].splitlines()):
            assert line.endswith((".", ":")), f"{block.key}: {line}"


@pytest.mark.parametrize(
    ("chain", "right", "wrong"),
    [
        (MODEM.format("channel_model"), "chip_rate", "1e6"),
        (MODEM.format("throttle still channel_model"), "chip_rate", "otfs_link_0.sample_rate"),
        (MODEM.format("frame_transmitter channel_model frame_receiver"), "sample_rate", "7.68e6"),
        (PACKETS[0][0], "sample_rate", "32000"),
        ("source encoder channel_model receiver printer", "sample_rate", "7.68e6"),
    ],
)
def test_the_rate_of_the_paths_is_that_of_the_wiring(platform, console, chain, right, wrong):
    refusal = errors(drag(platform, "link fading_paths", chain, samp_rate=wrong))
    assert bool(refusal) == (wrong == "32000")  # a saved flowgraph with any other goes on working
    hint = re.search(r"or the variable samp_rate, to (\S+)", refusal or console[-1])[1]
    assert hint == f"otfs_link_0.{right}"
    console.clear()
    assert errors(drag(platform, "link fading_paths", chain, samp_rate=hint)) == ""
    assert not [line for line in console if "Sample rate" in line]


def test_a_radio_s_own_rate_and_a_resampler_are_respected(platform, console):
    radio = {name: {"sample_rate": "20 MS/s"} for name in ("transmitter", "receiver")}
    assert (
        errors(drag(platform, "link fading_paths", PACKETS[0][0], samp_rate="20e6", **radio)) == ""
    )
    drag(platform, "link fading_paths", PACKETS[0][0], **radio)
    assert "run at 20 MHz" in console[-1]
    console.clear()
    chain = MODEM.format("repeat channel_model thin")
    assert errors(drag(platform, "link fading_paths", chain, samp_rate="15.36e6")) == ""
    assert not [line for line in console if "Sample rate" in line]


def test_the_radio_model_s_rate_is_checked_once_it_matters(platform):
    chain = MODEM.format("radio_model")
    assert errors(drag(platform, "link", chain, samp_rate="32000")) == ""
    offset = {"frequency_offset_hz": "1 kHz"}
    said = errors(drag(platform, "link", chain, samp_rate="32000", radio_model=offset))
    assert "to otfs_link_0.chip_rate" in said


@pytest.mark.parametrize(
    ("chain", "fields", "full_scale", "level"),
    [
        (MODEM.format("channel_model radio_model"), {}, "100", "1"),
        (MODEM.format("radio_model"), {"full_scale": "1", "signal_level": "0.25"}, "1", "0.25"),
        (PACKETS[0][0], {}, "1", "0.25"),
    ],
)
def test_the_radio_model_suits_its_samples_unless_told(platform, chain, fields, full_scale, level):
    block = drag(platform, "link", chain, radio_model=fields).get_block("otfs_radio_model_0")
    code = block.templates.render("make")
    assert f", {full_scale},\nbackoff_db" in code and f"signal_level={level})" in code


def test_a_documentation_tab_names_no_id_that_grc_does_not_give(platform):
    for key, block in platform.blocks.items():
        if key.startswith("otfs_"):
            assert not re.search(r"\b(link|grid)\.\w", block.documentation[""]), key


def settings_of_the_modem(flowgraph):
    names = ("modulator", "demodulator", "equalizer")
    return {flowgraph.get_block(f"otfs_{name}_0").params["grid"].get_value() for name in names}


@pytest.mark.parametrize(
    ("fields", "taken"),
    [
        ({}, "otfs_link_0"),
        ({"grid": {"id": "grid"}, "link": {"id": "link"}}, "link"),
        ({"modulator": {"grid": "otfs_grid_0"}}, "otfs_grid_0"),
        ({"grid": {"id": "grid"}, "modulator": {"grid": "grid"}}, "grid"),  # as a release saved it
    ],
)
def test_beside_a_link_and_a_grid_the_modem_takes_the_link_or_follows(platform, fields, taken):
    flowgraph = drag(platform, "grid link", MODEM.format("still"), **fields)
    assert settings_of_the_modem(flowgraph) == {taken}


@pytest.mark.parametrize("kind", ["grid", "link"])
def test_the_modem_follows_a_renamed_block(platform, kind):
    chosen = {"grid": f"otfs_{kind}_0"}
    flowgraph = drag(platform, "grid link", MODEM.format("still"), modulator=chosen)
    flowgraph.get_block(chosen["grid"]).params["id"].set_value("mine")
    flowgraph.rewrite()
    assert settings_of_the_modem(flowgraph) == {"mine"}


@pytest.mark.parametrize(("settings", "hide"), [("link", "all"), ("grid", "part")])
def test_remove_bias_is_shown_only_where_it_is_a_choice(platform, settings, hide):
    flowgraph = drag(platform, settings, MODEM.format("channel_model"))
    assert flowgraph.get_block("otfs_equalizer_0").params["unbiased"].hide == hide

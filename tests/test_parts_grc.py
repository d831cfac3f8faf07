# SPDX-License-Identifier: GPL-3.0-or-later
"""Parts in GNU Radio Companion's fields, and the channel tag in an Embedded Python Block."""

import runpy
import shutil

import pytest
from gnuradio import otfs
from gnuradio.otfs.detectors import DETECTORS
from gnuradio.otfs.estimators import ESTIMATORS
from gnuradio.otfs.pilots import PILOTS
from gnuradio.otfs.waveforms import WAVEFORMS
from support.companion import draw, generate, load_platform
from support.grc import Window
from support.parts import FOLDER, b200, faulty

AWKWARD = """link's "own" ${1} \\n"""


@pytest.fixture(scope="module")
def platform(tmp_path_factory):
    return load_platform(tmp_path_factory.mktemp("grc"))


def receiving(platform, folder, link=(), receiver=(), **variables):
    """A saved flowgraph of a source and a Receiver, as it is when it has just been opened."""
    placed = {name: ("variable", {"value": value}) for name, value in variables.items()} | {
        "link": ("otfs_link", {"preset": "b200", **dict(link)}),
        "source": ("blocks_vector_source_x", {"vector": "[0]", "repeat": "False"}),
        "receiver": ("otfs_receiver", dict(receiver)),
    }
    path = str(folder / "drawn.grc")
    platform.save_flow_graph(path, draw(platform, placed, ["source", "receiver"]))
    flowgraph = platform.make_flow_graph(path)
    flowgraph.rewrite()
    flowgraph.validate()
    return flowgraph


def decodes(top):
    top.source.set_data(otfs.transmit(top.link, [b"hello"]).tolist())
    top.run()
    return top.receiver.status()["packets"] == 1


def test_files_are_found_beside_the_flowgraph_and_run_only_with_it(platform, tmp_path):
    folder = tmp_path / AWKWARD
    folder.mkdir()
    for kind in ("waveform", "pilots", "estimator", "detector"):
        mark = f"open({str(tmp_path / kind)!r}, 'w').close()\n"
        (folder / f"{AWKWARD} {kind}.py").write_text(mark + (FOLDER / f"{kind}.py").read_text())
    names = {
        "waveform": "Shuffled",
        "pilots": "Chirp",
        "estimator": "estimate",
        "detector": "detect",
    }
    fields = {kind: f"{AWKWARD} {kind}.py:{name}" for kind, name in names.items()}
    custom = {"preset": "custom", "spacing_hz": "waveform", "waveform": fields["waveform"]}
    own = {kind: fields[kind] for kind in ("detector", "estimator")}
    programs = [
        generate(receiving(platform, folder, custom, own, waveform="15e3"), folder),
        generate(receiving(platform, folder, {"pilots": fields["pilots"]}), folder),
    ]
    assert list(tmp_path.iterdir()) == [folder]
    tops = [program() for program in programs]
    tops[0].set_waveform(15e3)
    assert all(map(decodes, tops))
    assert {path.name for path in tmp_path.iterdir()} == {AWKWARD, *names}


def test_a_program_finds_its_file_from_another_folder_and_after_a_move(platform, tmp_path):
    first, moved, elsewhere = (tmp_path / name for name in ("first", "moved", "elsewhere"))
    shutil.copytree(FOLDER, first)
    elsewhere.mkdir()
    flowgraph = receiving(
        platform, first, receiver={"detector": "mine"}, mine="'detector.py:detect'"
    )
    for folder in (first, elsewhere):
        platform.Generator(flowgraph, str(folder)).write()
    assert decodes(runpy.run_path(str(elsewhere / "drawn.py"))["drawn"]())
    first.rename(moved)
    assert decodes(runpy.run_path(str(moved / "drawn.py"))["drawn"]())


@pytest.mark.parametrize(
    ("fault", "reason"),
    [("no file", "cannot read"), ("no name", "does not define mine"), ("syntax", "my.py, line 3")],
)
@pytest.mark.parametrize("field", ["waveform", "pilots", "estimator", "detector"])
def test_a_file_that_cannot_work_turns_its_block_red(platform, tmp_path, field, fault, reason):
    faulty(tmp_path, fault)
    block = "link" if field in ("waveform", "pilots") else "receiver"
    flowgraph = receiving(platform, tmp_path, **{block: {field: "my.py:mine"}})
    said = {
        each.name: each.get_error_messages() for each in flowgraph.blocks if not each.is_valid()
    }
    assert list(said) == [block]
    assert any(f"{field.title()}: " in line and reason in line for line in said[block])


def test_parts_that_do_not_fit_together_turn_a_block_red(platform, tmp_path):
    for fields, reason in [
        ({"link": {"pilots": "comb"}}, "comb pilots need"),
        ({"receiver": {"estimator": "comb"}}, "Estimator: the estimator comb needs comb pilots"),
    ]:
        assert reason in "".join(receiving(platform, tmp_path, **fields).get_error_messages())


def test_a_name_is_not_mistaken_for_a_variable_and_a_function_is_taken(platform, tmp_path):
    link, detector = {"pilots": "impulse"}, "lambda y, channel, _: channel.solve(y, 1e-3)"
    own = {"estimator": "paths", "detector": "mine"}
    top = generate(receiving(platform, tmp_path, link, own, paths="[1]", mine=detector), tmp_path)()
    assert top.link == b200(pilots="impulse") and decodes(top)


def test_the_lists_offer_every_built_in_part(platform):
    for key, field, names in [
        ("otfs_link", "waveform", WAVEFORMS.keys()),
        ("otfs_link", "pilots", PILOTS.keys()),
        ("otfs_receiver", "estimator", ESTIMATORS.keys()),
        ("otfs_receiver", "detector", DETECTORS.keys()),
        ("otfs_equalizer", "method", DETECTORS.keys() - {"turbo"}),
    ]:
        block = draw(platform, {"block": (key, {})}).get_block("block")
        assert block.params[field].options.keys() - {"usual"} == names


def test_a_python_block_takes_the_place_of_the_equalizer(platform, tmp_path, monkeypatch):
    _, program = platform.load_and_generate_flow_graph(
        str(FOLDER / "channel_tag.grc"), str(tmp_path)
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")  # where GRC puts the block's code
    with Window(tmp_path / program) as window:
        seen = window.until("top.packet_decoder.counters", lambda it: it.get("packets", 0) >= 10)
    assert not {"crc", "header", "not_detected"} & seen.keys()

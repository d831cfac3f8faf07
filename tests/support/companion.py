# SPDX-License-Identifier: GPL-3.0-or-later
"""Drawing flowgraphs as a user of GRC does, and loading the classes that GRC writes for them."""

import inspect
import itertools
import runpy

import pytest
from gnuradio import gr
from gnuradio.grc.core.Config import Config
from gnuradio.grc.core.platform import Cache, Platform


def load_platform(folder):
    """GRC's library of blocks, with its cache and its hierarchical blocks in `folder`."""
    with pytest.MonkeyPatch.context() as patch:
        cache = str(folder / "cache.json")
        patch.setattr("gnuradio.grc.core.platform.Cache", lambda _, **more: Cache(cache, **more))
        is_patched = "install_prefix" in inspect.signature(Config).parameters  # by conda-forge
        prefix = {"install_prefix": gr.prefix()} if is_patched else {}
        platform = Platform(version=gr.version(), prefs=gr.prefs(), **prefix)
        platform.build_library()
    platform.config.hier_block_lib_dir = str(folder)
    return platform


def draw(platform, blocks, chain=(), mode="no_gui"):
    """`blocks` maps each id to a kind and its fields. Those in `chain` are connected in a row."""
    flowgraph, placed = platform.make_flow_graph(), {}
    flowgraph.options_block.params["id"].set_value("drawn")
    flowgraph.options_block.params["generate_options"].set_value(mode)
    for name, (kind, fields) in blocks.items():
        placed[name] = flowgraph.new_block(kind)
        for key, value in {"id": name, **fields}.items():
            placed[name].params[key].set_value(value)
    flowgraph.rewrite()
    for source, sink in itertools.pairwise(chain):
        flowgraph.connect(placed[source].sources[0], placed[sink].sinks[0])
    flowgraph.rewrite()
    flowgraph.validate()
    return flowgraph


def generate(flowgraph, folder):
    """The class that GRC writes."""
    assert flowgraph.is_valid(), flowgraph.get_error_messages()
    flowgraph.grc_file_path = str(folder / "drawn.grc")
    generator = flowgraph.parent_platform.Generator(flowgraph, str(folder))
    generator.write()
    return runpy.run_path(generator.file_path)["drawn"]

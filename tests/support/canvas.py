# SPDX-License-Identifier: GPL-3.0-or-later
"""Opens flowgraphs on GRC's own canvas. As a program, it prints in JSON where everything lies.

It needs a display, and a home folder that it may write in.
"""

import json
import sys

import gi

gi.require_versions({"Gtk": "3.0", "PangoCairo": "1.0"})

# What the editor's bars, block tree and console leave of 1920 x 1080, at their first sizes.
WIDTH, HEIGHT = 1644, 784


def editor():
    """GRC's library of blocks that can be drawn."""
    from gnuradio import gr
    from gnuradio.grc.gui import Platform, canvas

    for name, action in vars(canvas.flowgraph.Actions).items():
        if name.startswith("TOGGLE_") and action.preference_name:
            action.set_active(bool(action.default))
    canvas.flowgraph._ContextMenu = lambda _: None  # it needs the main window
    platform = Platform.Platform(version=gr.version(), prefs=gr.prefs(), install_prefix=gr.prefix())
    platform.build_library()
    platform.application = gi.repository.Gtk.Application()
    platform.application.set_default()
    return platform


def open_flowgraph(platform, path):
    import cairo

    flowgraph = platform.make_flow_graph()
    flowgraph.grc_file_path = str(path)
    flowgraph.import_data(platform.parse_flow_graph(str(path)))
    flowgraph.update()
    flowgraph.create_labels(cairo.Context(cairo.ImageSurface(cairo.FORMAT_ARGB32, 1, 1)))
    flowgraph.create_shapes()
    return flowgraph


def box(block):
    """Left, top, right and bottom of a block with its ports and its comment."""
    left, top, right, bottom = block.get_extents()
    if block.comment:
        _, _, text_right, bottom = block.get_extents_comment()
        right = max(right, text_right)
    return left, top, right, bottom


def is_in_sight(block):
    left, top, right, bottom = box(block)
    return left >= 0 and top >= 0 and right <= WIDTH and bottom <= HEIGHT


def geometry(flowgraph):
    return {
        "errors": flowgraph.get_error_messages(),
        "boxes": {block.name: box(block) for block in flowgraph.blocks},
        "hidden": [block.name for block in flowgraph.blocks if not is_in_sight(block)],
        "turned": [block.name for block in flowgraph.blocks if block.rotation],
        "wires": [
            [(port.parent_block.name, *port.connector_coordinate_absolute) for port in wire]
            for wire in flowgraph.connections
        ],
    }


if __name__ == "__main__":
    platform = editor()
    print(json.dumps({path: geometry(open_flowgraph(platform, path)) for path in sys.argv[1:]}))

# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_grid_mapper
label: OTFS Grid Mapper
category: '[OTFS]/Stages'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link, hide: part}

inputs:
- {domain: stream, dtype: complex, vlen: "${ link.layout.cells.size if hasattr(link, 'layout') else 1 }"}
outputs:
- {domain: stream, dtype: complex, vlen: "${ link.grid.cells if hasattr(link, 'layout') else 1 }"}

asserts:
- "${ isinstance(link, otfs.Link)  # Link: give an OTFS Link block's ID }"
- "${ otfs_grc.carries_packets(link)  # Link: it cannot carry packets }"
- "${ link.streams == 1  # Link: the stage blocks carry one stream }"

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
  make: otfs.grid_mapper(${link})
  callbacks:
  - check_unchanged(${link})

documentation: |-
  Interleaves header and data symbols over the grid, and adds the pilot. Feeds the Modulator.

file_format: 1

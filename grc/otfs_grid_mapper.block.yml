# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_grid_mapper
label: OTFS Grid Mapper
category: '[OTFS]/Packet Stages'
flags: [python]

parameters:
- {id: link, label: Link, dtype: raw, default: link, hide: part}

inputs:
- {domain: stream, dtype: complex, vlen: "${ link.layout.cells.size if hasattr(link, 'layout') else 1 }"}
outputs:
- {domain: stream, dtype: complex, vlen: "${ link.grid.cells if hasattr(link, 'layout') else 1 }"}

asserts:
- ${ otfs_grc.check_link(link, one_stream=True) }
- ${ otfs_grc.check_ports() }

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
  make: |-
    ## No docstring in the Documentation tab: see docs/contributing.md \
    lambda: None #(
    otfs.grid_mapper(${link})
  callbacks:
  - check_unchanged(${link})

documentation: |-
  Interleaves header and data symbols over the grid, and adds the pilot. Feeds the Modulator.

file_format: 1

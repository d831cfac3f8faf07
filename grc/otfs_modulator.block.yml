# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_modulator
label: OTFS Modulator
category: '[OTFS]/Modem'
flags: [python]

parameters:
- {id: grid, label: Grid or Link, dtype: raw, default: (grid)}
- id: plain_streams
  label: Ports
  dtype: enum
  default: auto
  options: [auto, 'False', 'True']
  option_labels: [Like their neighbours, Vectors, Plain streams]
  hide: part

inputs:
- {domain: stream, dtype: complex, vlen: "${ otfs_grc.frame_items(grid, 'data_cells') }"}
outputs:
- {domain: stream, dtype: complex, vlen: "${ otfs_grc.frame_items(grid, 'frame_len') }"}

asserts:
- ${ otfs_grc.check_grid_or_link(grid) }
- ${ otfs_grc.check_ports() }

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
  make: |-
    ## No docstring in the Documentation tab: see docs/contributing.md \
    lambda: None #(
    <% from gnuradio.otfs.companion.ports import plain_code %>\
    otfs.modulator(${grid}, plain_streams=${plain_code(plain_streams)})
  callbacks:
  - check_unchanged(${grid})

documentation: |-
  Turns symbols into samples: an inverse DFT of each delay row of the frame, then the guard.

  Grid or Link: with a Link, it adds the Link's pilots, and fills the other cells with your symbols; the Link's Documentation tab tells how many. With a Grid, all M*N cells are yours, with delay k and Doppler l at index l*M + k.
  Ports: a plain stream of single values, or one vector for each frame. By default they take the form of the ports that they are connected to.

  Symbols should have a mean power of 1. A tag moves to the first sample of its frame.

file_format: 1

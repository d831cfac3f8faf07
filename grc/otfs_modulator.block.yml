# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_modulator
label: OTFS Modulator
category: '[OTFS]'
flags: [python]

parameters:
- {id: grid, label: Grid, dtype: raw, default: grid, hide: part}
- id: plain_streams
  label: Ports
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [Vectors, Plain streams]
  hide: part

inputs:
- {domain: stream, dtype: complex, vlen: "${ 1 if plain_streams == 'True' else getattr(grid, 'cells', 1) }"}
outputs:
- {domain: stream, dtype: complex, vlen: "${ 1 if plain_streams == 'True' else getattr(grid, 'frame_len', 1) }"}

asserts:
- "${ isinstance(grid, otfs.Grid)  # Grid: give an OTFS Grid block's ID }"

templates:
  imports: from gnuradio import otfs
  make: otfs.modulator(${grid}, plain_streams=${plain_streams})
  callbacks:
  - check_unchanged(${grid})

documentation: |-
  Turns Doppler-delay frames into samples: an inverse DFT of each delay row, then the guard.

  In: vectors of grid.cells symbols, with delay k and Doppler l at index l*M + k.
  Out: vectors of grid.frame_len samples.
  Ports: Plain streams takes and gives the same values one by one, so it needs no Stream to Vector
  or Vector to Stream, and is faster. A tag moves to the first sample of its frame.

file_format: 1

id: otfs_modulator
label: OTFS Modulator
category: '[OTFS]'
flags: [python]

parameters:
- {id: grid, label: Grid, dtype: raw, default: grid, hide: part}

inputs:
- {domain: stream, dtype: complex, vlen: "${ getattr(grid, 'cells', 1) }"}
outputs:
- {domain: stream, dtype: complex, vlen: "${ getattr(grid, 'frame_len', 1) }"}

asserts:
- "${ isinstance(grid, otfs.Grid)  # Grid: give an OTFS Grid block's ID }"

templates:
  imports: from gnuradio import otfs
  make: otfs.modulator(${grid})
  callbacks:
  - check_unchanged(${grid})

documentation: |-
  Turns Doppler-delay frames into samples: an inverse DFT of each delay row, then the guard.

  In: vectors of grid.cells symbols, with delay k and Doppler l at index l*M + k.
  Out: vectors of grid.frame_len samples. Follow it with Vector to Stream.

file_format: 1

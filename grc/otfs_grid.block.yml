# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_grid
label: OTFS Grid
category: '[OTFS]'
flags: [show_id, python]

parameters:
- {id: delay_bins, label: Delay bins (M), dtype: int, default: '512'}
- {id: doppler_bins, label: Doppler bins (N), dtype: int, default: '16'}
- {id: guard_len, label: Guard length, dtype: int, default: '36'}
- id: guard
  label: Guard
  dtype: enum
  default: cp
  options: [cp, rcp, zp, rzp]
  option_labels: [Prefix per symbol, Prefix per frame, Zero rows, Zeros after frame]
  hide: part

value: >-
  ${ otfs_grc.labelled(
  dict(delay_bins='Delay bins (M)', doppler_bins='Doppler bins (N)', guard_len='Guard length'),
  otfs.Grid, delay_bins, doppler_bins, guard_len, guard) }

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
  var_make: >-
    self.${id} = ${id} = otfs_grc.constant(self, '${id}',
    otfs.Grid(${delay_bins}, ${doppler_bins}, ${guard_len}, '${guard}'))
  callbacks:
  - "self.set_${id}(lambda: otfs.Grid(${delay_bins}, ${doppler_bins}, ${guard_len}, '${guard}'))"

documentation: |-
  The frame's shape. Give this block's ID to every block that needs a grid.
  It cannot change while the flowgraph runs: a slider or a setter only gets a warning in the console.

  Delay bins: subcarriers. The sample rate is this times the subcarrier spacing.
  Doppler bins: OFDM symbols in a frame. Any sizes work, up to 4,194,304 cells.
  Guard length: from 0 to the delay bins, in samples. It must cover the channel's longest delay.

  Other blocks can use grid.cells (symbols in a frame) and grid.frame_len (samples in a frame).

file_format: 1

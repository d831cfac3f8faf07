# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_grid
label: OTFS Grid
category: '[OTFS]/Settings'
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

value: ${ otfs_grc.grid_value(vars()) }

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
  make: |-
    ## No docstring in the Documentation tab: see docs/contributing.md \
    lambda: None #(
  var_make: >-
    self.${id} = ${id} = otfs_grc.constant(self, '${id}',
    otfs.Grid(${delay_bins}, ${doppler_bins}, ${guard_len}, '${guard}'))
  callbacks:
  - "self.set_${id}(lambda: otfs.Grid(${delay_bins}, ${doppler_bins}, ${guard_len}, '${guard}'))"

documentation: |-
  The shape of a frame, for a modem with no pilots, whose channel is known. To have the channel found, use an OTFS Link instead.

  Delay bins: the number of subcarriers. The sample rate is this times the subcarrier spacing.
  Doppler bins: the number of OFDM symbols in a frame. Any sizes work, up to 4,194,304 cells.
  Guard length: in samples, from 0 to the delay bins. It must cover the channel's longest delay.

  Blocks name it by its ID, which is filled in for you while there is only one. With the ID otfs_grid_0, a frame has otfs_grid_0.cells symbols and otfs_grid_0.frame_len samples.

  It cannot change while the flowgraph runs: a slider or a setter only gets a warning in the console.

file_format: 1

# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_demodulator
label: OTFS Demodulator
category: '[OTFS]'
flags: [python]

parameters:
- {id: grid, label: Grid, dtype: raw, default: grid, hide: part}
- id: window
  label: Window
  dtype: string
  default: "'rect'"
  options: ["'rect'", "'tukey'", "'hann'", "'hamming'", "'chebyshev'"]
  option_labels: [Rectangular, Tukey, Hann, Hamming, Dolph-Chebyshev]
- id: plain_streams
  label: Ports
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [Vectors, Plain streams]
  hide: part

inputs:
- {domain: stream, dtype: complex}
outputs:
- {domain: stream, dtype: complex, vlen: "${ 1 if plain_streams == 'True' else getattr(grid, 'cells', 1) }"}

asserts:
- "${ isinstance(grid, otfs.Grid)  # Grid: give an OTFS Grid block's ID }"
- "${ otfs_grc.weights(window, grid.doppler_bins).size  # Window: give a window's name, or one weight for each Doppler bin }"

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
  make: <% from gnuradio.otfs.companion.code import name_code %>otfs.demodulator(${grid}, ${name_code(window)}, plain_streams=${plain_streams})
  callbacks:
  - check_unchanged(${grid})
  - <% from gnuradio.otfs.companion.code import name_code %>set_window(${name_code(window)})

documentation: |-
  Turns samples into Doppler-delay frames: drops the guard, applies the window along time, and
  takes a DFT of each delay row. The stream must start at a frame's first sample.

  Window: a name, such as hann, tukey:0.25 or chebyshev:80, or a list of weights. A smooth
  window makes the channel sparser along Doppler. Give the equalizer the same one.
  Ports: Vectors gives one vector for each frame. Plain streams gives the same cells one by one.
  A tag moves to the first cell of its frame.

file_format: 1

# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_demodulator
label: OTFS Demodulator
category: '[OTFS]/Modem'
flags: [python]

parameters:
- {id: grid, label: Grid or Link, dtype: raw, default: (grid)}
- id: window
  label: Window
  dtype: string
  default: "'rect'"
  options: ["'rect'", "'tukey'", "'hann'", "'hamming'", "'chebyshev'"]
  option_labels: [Rectangular, Tukey, Hann, Hamming, Dolph-Chebyshev]
- id: estimator
  label: Estimator
  dtype: string
  default: usual
  options: [usual, periodic, comb, threshold, paths]
  option_labels: [That of the pilots, Periodic, Comb, Threshold, Fitted paths]
  hide: ${ 'part' if estimator == 'usual' else 'none' }
- id: plain_streams
  label: Ports
  dtype: enum
  default: auto
  options: [auto, 'False', 'True']
  option_labels: [Like their neighbours, Vectors, Plain streams]
  hide: part

inputs:
- {domain: stream, dtype: complex}
outputs:
- {domain: stream, dtype: complex, vlen: "${ otfs_grc.frame_items(grid, 'cells') }"}

asserts:
- ${ otfs_grc.check_grid_or_link(grid) }
- >-
  ${ otfs_grc.require(lambda: otfs_grc.weights(window, otfs_grc.grid_of(grid).doppler_bins).size,
  "Window: give a window's name, or one weight for each Doppler bin") }
- ${ otfs_grc.check_estimator(estimator, grid) }
- ${ otfs_grc.check_ports() }

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
  make: |-
    ## No docstring in the Documentation tab: see docs/contributing.md \
    lambda: None #(
    <% from gnuradio.otfs.companion.ports import plain_code %>\
    <% from gnuradio.otfs.companion.code import name_code, part_code %>otfs.demodulator(${grid}, ${name_code(window)},
    estimator=${part_code(estimator)}, plain_streams=${plain_code(plain_streams)})
  callbacks:
  - check_unchanged(${grid})
  - <% from gnuradio.otfs.companion.code import name_code %>set_window(${name_code(window)})

documentation: |-
  Turns samples into Doppler-delay frames for the Equalizer: drops the guard, applies the window along time, and takes a DFT of each delay row.

  Grid or Link: the Modulator's. With a Link, it finds the timing and the channel from the pilots, and the stream may be a few samples early or late. With a Grid, the stream must start at a frame's first sample. For any other delay, as on a radio, use the OTFS Frame Transmitter and Receiver.
  Window: a name, such as hann, tukey:0.25 or chebyshev:80, or a list of weights. A smooth window makes the channel sparser along Doppler. Give the Equalizer the same one.
  Estimator: for a Link. Choose one, or type my.py:name for your own.
  Ports: a plain stream of single values, or one vector for each frame. By default they take the form of the ports that they are connected to.

  A tag moves to the first cell of its frame.

file_format: 1

# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_frame_map
label: OTFS Frame Map
category: '[OTFS]/Displays'
flags: [python, need_qt_gui]

parameters:
- {id: grid, label: Grid, dtype: raw, default: grid, hide: part}
- {id: sample_rate, label: Sample rate (Hz), dtype: string, default: samp_rate}
- id: window
  label: Window
  dtype: string
  default: "'rect'"
  options: ["'rect'", "'tukey'", "'hann'", "'hamming'", "'chebyshev'"]
  option_labels: [Rectangular, Tukey, Hann, Hamming, Dolph-Chebyshev]
- {id: title, label: Title, dtype: string, default: Doppler-delay map, hide: part}
- {id: max_paths, label: Paths to circle, dtype: int, default: '10'}
- id: plain_streams
  label: Ports
  dtype: enum
  default: auto
  options: [auto, 'False', 'True']
  option_labels: [Like their neighbours, Vectors, Plain streams]
  hide: part
- {id: gui_hint, label: GUI Hint, dtype: gui_hint, hide: part}

inputs:
- {domain: stream, label: sent, dtype: complex, vlen: "${ otfs_grc.frame_items(grid, 'cells') }"}
- {domain: stream, label: received, dtype: complex, vlen: "${ otfs_grc.frame_items(grid, 'cells') }"}

asserts:
- >-
  ${ otfs_grc.require(lambda: isinstance(grid, otfs.Grid),
  "Grid: give an OTFS Grid block's ID") }
- >-
  ${ otfs_grc.require(lambda: grid.delay_bins >= 8 and grid.doppler_bins >= 2 and grid.cells <= 2**18,
  "Grid: the grid must be from 8 x 2 to 262,144 cells") }
- >-
  ${ otfs_grc.require(lambda: otfs_grc.number(sample_rate, 'S/s') > 0,
  "Sample rate (Hz): a sample rate must be positive, such as 7.68e6 or 7.68 MHz") }
- >-
  ${ otfs_grc.require(lambda: min(abs(otfs_grc.weights(window, grid.doppler_bins)), default=0) > 0,
  "Window: give a window's name, or one non-zero weight for each Doppler bin") }
- >-
  ${ otfs_grc.require(lambda: 1 <= max_paths <= 64,
  "Paths to circle: circle from 1 to 64 paths") }
- ${ otfs_grc.check_ports() }

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
    from gnuradio.otfs import qt as otfs_qt
  make: |-
    ## No docstring in the Documentation tab: see docs/contributing.md \
    lambda: None #(
    <% from gnuradio.otfs.companion.code import name_code, number_code %>\
    <% from gnuradio.otfs.companion.ports import plain_code %>\
    otfs_qt.frame_map(${grid}, ${number_code(sample_rate, 'S/s')}, ${name_code(window)}, ${title}, ${max_paths}, ${plain_code(plain_streams)})
    ${gui_hint() % ('self.%s.widget' % id)}
  callbacks:
  - check_unchanged(${grid})
  - <% from gnuradio.otfs.companion.code import name_code %>set_window(${name_code(window)})
  - <% from gnuradio.otfs.companion.code import number_code %>set_sample_rate(${number_code(sample_rate, 'S/s')})

documentation: |-
  The Doppler-delay map for a modem with a Grid. It measures the channel by comparing each received frame with what was sent.

  sent: the Modulator's input.
  received: the Demodulator's output.

  Window: the Demodulator's. A smooth one removes the streaks along Doppler.
  Paths to circle: with fewer, the map is redrawn more often.

file_format: 1

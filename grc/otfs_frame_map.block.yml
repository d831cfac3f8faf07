id: otfs_frame_map
label: OTFS Frame Map
category: '[OTFS]/Displays'
flags: [python, need_qt_gui]

parameters:
- {id: grid, label: Grid, dtype: raw, default: grid, hide: part}
- {id: sample_rate, label: Sample rate (Hz), dtype: real, default: samp_rate}
- id: window
  label: Window
  dtype: raw
  default: "'rect'"
  options: ["'rect'", "'tukey'", "'hann'", "'hamming'", "'chebyshev'"]
  option_labels: [Rectangular, Tukey, Hann, Hamming, Dolph-Chebyshev]
- {id: title, label: Title, dtype: string, default: Doppler-delay map, hide: part}
- {id: max_paths, label: Paths to circle, dtype: int, default: '10'}
- {id: gui_hint, label: GUI Hint, dtype: gui_hint, hide: part}

inputs:
- {domain: stream, label: sent, dtype: complex, vlen: "${ getattr(grid, 'cells', 1) }"}
- {domain: stream, label: received, dtype: complex, vlen: "${ getattr(grid, 'cells', 1) }"}

asserts:
- "${ isinstance(grid, otfs.Grid)  # give an OTFS Grid block's ID }"
- "${ grid.delay_bins >= 8 and grid.doppler_bins >= 2 and grid.cells <= 2**18  # the grid must be from 8 x 2 to 262,144 cells }"
- "${ sample_rate > 0  # a sample rate must be positive }"
- "${ otfs.window_weights(window, grid.doppler_bins).all()  # give a window's name, or one non-zero weight for each Doppler bin }"
- "${ 1 <= max_paths <= 64  # circle from 1 to 64 paths }"

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import qt as otfs_qt
  make: |-
    otfs_qt.frame_map(${grid}, ${sample_rate}, ${window}, ${title}, ${max_paths})
    ${gui_hint() % ('self.%s.widget' % id)}
  callbacks:
  - set_window(${window})

documentation: |-
  The Doppler-delay map for the bare modem, measured by comparing a frame with what was sent.

  Sent: the modulator's input. Received: the demodulator's output.
  Window: the demodulator's. A smooth one removes the streaks along Doppler.
  Fewer paths are drawn more often.

file_format: 1

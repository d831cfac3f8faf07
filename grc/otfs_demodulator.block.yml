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

inputs:
- {domain: stream, dtype: complex}
outputs:
- {domain: stream, dtype: complex, vlen: "${ getattr(grid, 'cells', 1) }"}

asserts:
- "${ isinstance(grid, otfs.Grid)  # Grid: give an OTFS Grid block's ID }"
- "${ otfs_grc.weights(window, grid.doppler_bins).size  # Window: give a window's name, or one weight for each Doppler bin }"

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
  make: <% from gnuradio.otfs.companion.code import name_code %>otfs.demodulator(${grid}, ${name_code(window)})
  callbacks:
  - check_unchanged(${grid})
  - <% from gnuradio.otfs.companion.code import name_code %>set_window(${name_code(window)})

documentation: |-
  Turns samples into Doppler-delay frames: drops the guard, applies the window along time, and
  takes a DFT of each delay row. The stream must start at a frame's first sample.

  Window: a name, such as hann, tukey:0.25 or chebyshev:80, or a list of weights. A smooth
  window makes the channel sparser along Doppler. Give the equalizer the same one.

file_format: 1

id: otfs_equalizer
label: OTFS Equalizer
category: '[OTFS]'
flags: [python]

parameters:
- {id: grid, label: Grid, dtype: raw, default: grid, hide: part}
- {id: channel, label: Channel, dtype: raw, default: None, hide: part}
- id: method
  label: Method
  dtype: string
  default: zf
  options: [zf, mmse, one_tap, ep]
  option_labels: [Zero forcing, MMSE, One tap, Expectation propagation]
- {id: noise_var, label: Noise variance, dtype: real, default: '0.0'}
- id: window
  label: Window
  dtype: raw
  default: "'rect'"
  options: ["'rect'", "'tukey'", "'hann'", "'hamming'", "'chebyshev'"]
  option_labels: [Rectangular, Tukey, Hann, Hamming, Dolph-Chebyshev]
- id: unbiased
  label: Remove bias
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: constellation
  label: Constellation (EP)
  dtype: raw
  default: "'qpsk'"
  options: ["'bpsk'", "'qpsk'", "'16qam'", "'64qam'", "'256qam'"]
  option_labels: [BPSK, QPSK, 16-QAM, 64-QAM, 256-QAM]
  hide: part

inputs:
- {domain: stream, dtype: complex, vlen: "${ getattr(grid, 'cells', 1) }"}
- {domain: message, id: channel, optional: true}
- {domain: message, id: config, optional: true}
outputs:
- {domain: stream, dtype: complex, vlen: "${ getattr(grid, 'cells', 1) }"}

asserts:
- "${ isinstance(grid, otfs.Grid)  # give an OTFS Grid block's ID }"
- "${ method in ('zf', 'mmse', 'one_tap', 'ep')  # no such method }"
- "${ not isinstance(constellation, str) or constellation in ('bpsk', 'qpsk', '16qam', '64qam', '256qam')  # give a constellation's name or its points }"
- "${ noise_var >= 0  # a variance cannot be negative }"
- "${ otfs.window_weights(window, grid.doppler_bins).all()  # give a window's name, or one non-zero weight for each Doppler bin }"
- "${ not isinstance(channel, otfs.Paths) or channel.length <= grid.guard_len + 1  # the guard is shorter than the channel }"

templates:
  imports: from gnuradio import otfs
  make: >-
    otfs.equalizer(${grid}, ${channel}, ${method}, ${noise_var}, ${window},
    unbiased=${unbiased}, constellation=${constellation})
  callbacks:
  - set_channel(${channel})
  - set_method(${method})
  - set_noise_var(${noise_var})
  - set_window(${window})

documentation: |-
  Undoes the channel. Zero forcing and MMSE are exact even if the channel moves inside a symbol.
  One tap is an approximation. Expectation propagation is slowest and makes the fewest errors.

  Channel: otfs.Paths, or None to take it from tags (OTFS Channel Model and OTFS Channel Estimator
  write them) or from the channel port. The newest channel holds.
  Window: the demodulator's.
  Remove bias: scales MMSE for hard decisions on 16-QAM and above.
  The config port takes a dictionary or pair with method, noise_var, window or unbiased.

file_format: 1

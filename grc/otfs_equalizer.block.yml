# SPDX-License-Identifier: GPL-3.0-or-later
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
  options: [zf, mmse, one_tap, ep, mp, mrc]
  option_labels: [Zero forcing, MMSE, One tap, Expectation propagation, Message passing, Maximal ratio combining]
- id: max_gain_db
  label: Gain ceiling (dB)
  dtype: string
  default: '30'
  options: ['20', '30', '40', None]
  option_labels: ['20', '30', '40', None (exact inverse)]
- {id: noise_var, label: Noise variance, dtype: real, default: '0.0'}
- id: window
  label: Window
  dtype: string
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
  label: Constellation
  dtype: string
  default: "'qpsk'"
  options: ["'bpsk'", "'qpsk'", "'16qam'", "'64qam'", "'256qam'"]
  option_labels: [BPSK, QPSK, 16-QAM, 64-QAM, 256-QAM]
  hide: part
- id: plain_streams
  label: Ports
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [Vectors, Plain streams]
  hide: part

inputs:
- {domain: stream, dtype: complex, vlen: "${ 1 if plain_streams == 'True' else getattr(grid, 'cells', 1) }"}
- {domain: message, id: channel, optional: true}
- {domain: message, id: config, optional: true}
outputs:
- {domain: stream, dtype: complex, vlen: "${ 1 if plain_streams == 'True' else getattr(grid, 'cells', 1) }"}

asserts:
- "${ isinstance(grid, otfs.Grid)  # Grid: give an OTFS Grid block's ID }"
- "${ otfs_grc.is_part('Method', method)  # Method: no such method; choose one from the list }"
- "${ otfs_grc.is_ceiling(max_gain_db)  # Gain ceiling (dB): give 0 to 200, or None }"
- "${ otfs_grc.is_constellation(constellation)  # Constellation: give a constellation's name or its points }"
- "${ noise_var >= 0  # Noise variance: a variance cannot be negative }"
- "${ min(abs(otfs_grc.weights(window, grid.doppler_bins)), default=0) > 0  # Window: give a window's name, or one non-zero weight for each Doppler bin }"
- "${ not isinstance(channel, otfs.Paths) or channel.length <= grid.guard_len + 1  # Channel: the guard is shorter than the channel }"

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
  make: >-
    <% from gnuradio.otfs.companion.code import ceiling_code, name_code, part_code %>otfs.equalizer(${grid},
    ${channel}, ${part_code(method)}, ${noise_var}, ${name_code(window)}, unbiased=${unbiased},
    constellation=${name_code(constellation)}, max_gain_db=${ceiling_code(max_gain_db)},
    plain_streams=${plain_streams})
  callbacks:
  - check_unchanged(${grid})
  - set_channel(${channel})
  - <% from gnuradio.otfs.companion.code import part_code %>set_method(${part_code(method)})
  - set_noise_var(${noise_var})
  - <% from gnuradio.otfs.companion.code import name_code %>set_window(${name_code(window)})
  - <% from gnuradio.otfs.companion.code import ceiling_code %>set_max_gain_db(${ceiling_code(max_gain_db)})

documentation: |-
  Undoes the channel. Zero forcing and MMSE are exact even if the channel moves inside a symbol.
  One tap is an approximation. Expectation propagation is slowest and makes the fewest errors.
  It, message passing and maximal ratio combining need the constellation. Type my.py:detect for a
  detector of your own, in a file beside the flowgraph.

  Channel: otfs.Paths, or None to take it from tags (OTFS Channel Model and OTFS Channel Estimator
  write them) or from the channel port. The newest channel holds.
  Gain ceiling: how far zero forcing may amplify noise. Symbols that need less are inverted exactly.
  It also holds for MMSE and One tap while the noise variance is 0. None is the exact inverse,
  which gets a third of the bits wrong on EVA at 500 km/h, however weak the noise.
  Window: the demodulator's.
  Remove bias: scales MMSE for hard decisions on 16-QAM and above.
  Ports: one vector for each frame, or the same values one by one. Choose as in the demodulator.
  The config port takes a dictionary or pair with method, noise_var, window, unbiased or max_gain_db.

file_format: 1

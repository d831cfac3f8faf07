# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_equalizer
label: OTFS Equalizer
category: '[OTFS]/Modem'
flags: [python]

parameters:
- {id: grid, label: Grid or Link, dtype: raw, default: (grid)}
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
  hide: ${ 'all' if isinstance(grid, otfs.Link) else 'part' }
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
  default: auto
  options: [auto, 'False', 'True']
  option_labels: [Like their neighbours, Vectors, Plain streams]
  hide: part

inputs:
- {domain: stream, dtype: complex, vlen: "${ otfs_grc.frame_items(grid, 'cells') }"}
- {domain: message, id: channel, optional: true}
- {domain: message, id: config, optional: true}
outputs:
- {domain: stream, dtype: complex, vlen: "${ otfs_grc.frame_items(grid, 'data_cells') }"}

asserts:
- ${ otfs_grc.check_grid_or_link(grid) }
- ${ otfs_grc.check_part('Method', method) }
- >-
  ${ otfs_grc.require(lambda: otfs_grc.is_ceiling(max_gain_db),
  "Gain ceiling (dB): give 0 to 200, or None") }
- >-
  ${ otfs_grc.require(lambda: otfs_grc.is_constellation(constellation),
  "Constellation: give a constellation's name or its points") }
- >-
  ${ otfs_grc.require(lambda: noise_var >= 0,
  "Noise variance: a variance cannot be negative") }
- >-
  ${ otfs_grc.require(lambda: min(abs(otfs_grc.weights(window, otfs_grc.grid_of(grid).doppler_bins)), default=0) > 0,
  "Window: give a window's name, or one non-zero weight for each Doppler bin") }
- >-
  ${ otfs_grc.require(lambda: not isinstance(channel, otfs.Paths) or channel.length <= otfs_grc.grid_of(grid).guard_len + 1,
  "Channel: the guard is shorter than the channel") }
- >-
  ${ otfs_grc.require(lambda: channel is None or not otfs_grc.has_pilots(grid),
  "Channel: leave it None, since the Link's pilots give the channel. For a known channel, use a Grid") }
- ${ otfs_grc.check_ports() }

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
  make: |-
    ## No docstring in the Documentation tab: see docs/contributing.md \
    lambda: None #(
    <% from gnuradio.otfs.companion.ports import plain_code %>\
    <% from gnuradio.otfs.companion.code import ceiling_code, name_code, part_code %>otfs.equalizer(${grid},
    ${channel}, ${part_code(method)}, ${noise_var}, ${name_code(window)}, unbiased=${unbiased},
    constellation=${name_code(constellation)}, max_gain_db=${ceiling_code(max_gain_db)},
    plain_streams=${plain_code(plain_streams)})
  callbacks:
  - check_unchanged(${grid})
  - set_channel(${channel})
  - <% from gnuradio.otfs.companion.code import part_code %>set_method(${part_code(method)})
  - set_noise_var(${noise_var})
  - <% from gnuradio.otfs.companion.code import name_code %>set_window(${name_code(window)})
  - <% from gnuradio.otfs.companion.code import ceiling_code %>set_max_gain_db(${ceiling_code(max_gain_db)})

documentation: |-
  Undoes the channel, and gives back the symbols that the Modulator took.

  Grid or Link: the Demodulator's. With a Link, the channel and the noise come from the pilots.
  Channel: for a Grid. Give otfs.Paths, or None to take it from the channel port or from tags, which the OTFS Channel Model writes. The newest channel holds.
  Method: Zero forcing and MMSE are exact even if the channel moves within a symbol. One tap takes it to stand still. Expectation propagation is the slowest and makes the fewest errors. Type my.py:detect for a detector of your own, in a file beside the flowgraph.
  Gain ceiling: how far zero forcing may amplify noise; it also holds for MMSE and One tap while the noise variance is 0. None is the exact inverse, which fails on a channel that fades fast.
  Noise variance: of one sample. With a Link, leave it at 0: the noise is measured from the pilots, and this number is used only if it is larger.
  Window: the Demodulator's.
  Remove bias: MMSE shrinks the symbols, which spoils hard decisions on 16-QAM and above; Yes scales them back. With a Link they are always scaled back, and the field is not shown.
  Constellation: that of your symbols. Only Expectation propagation, Message passing and Maximal ratio combining use it.
  Ports: a plain stream of single values, or one vector for each frame. By default they take the form of the ports that they are connected to.

  The config port takes a dictionary or a pair with method, noise_var, window, unbiased or max_gain_db.

file_format: 1

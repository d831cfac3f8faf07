# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_link
label: OTFS Link
category: '[OTFS]/Settings'
flags: [show_id, python]

parameters:
- id: preset
  label: Preset
  dtype: enum
  default: default
  options: [b200, default, wide, custom]
  option_labels: [B200 first test (64 x 32), Default (512 x 16), Wide (1024 x 16), Custom]
- id: delay_bins
  label: Delay bins (M)
  dtype: int
  default: '512'
  hide: &custom ${ 'none' if preset == 'custom' else 'all' }
- {id: doppler_bins, label: Doppler bins (N), dtype: int, default: '16', hide: *custom}
- id: guard
  label: Guard
  dtype: enum
  default: cp
  options: [cp, rcp, zp, rzp]
  option_labels: [Prefix per symbol, Prefix per frame, Zero rows, Zeros after frame]
  hide: *custom
- {id: guard_len, label: Prefix length, dtype: int, default: '36', hide: *custom}
- {id: spacing_hz, label: Spacing (Hz), dtype: string, default: 15e3, hide: *custom}
- id: streams
  label: Streams
  dtype: enum
  default: '1'
  options: ['1', '2']
  option_labels: [One, Two (2 x 2)]
  hide: ${ 'part' if streams == '1' else 'none' }
- id: waveform
  label: Waveform
  dtype: string
  default: otfs
  options: [otfs, ofdm, afdm, ocdm, otsm]
  option_labels: [OTFS, OFDM, AFDM, OCDM, OTSM]
  hide: ${ 'part' if waveform == 'otfs' else 'none' }
- id: pilots
  label: Pilots
  dtype: string
  default: usual
  options: [usual, periodic, comb, impulse, none]
  option_labels: [Those of the waveform, Periodic, Comb, Impulse, No pilots]
  hide: ${ 'part' if pilots == 'usual' else 'none' }

value: ${ otfs_grc.link_value(vars()) }

asserts:
- ${ otfs_grc.check_part('Waveform', waveform) }
- ${ otfs_grc.check_part('Pilots', pilots) }

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
  make: |-
    ## No docstring in the Documentation tab: see docs/contributing.md \
    lambda: None #(
  var_make: >-
    <% from gnuradio.otfs.companion.code import link_code %>self.${id} = ${id} = otfs_grc.constant(self, '${id}',
    ${link_code(preset, [delay_bins, doppler_bins, guard_len], guard, spacing_hz, waveform, pilots, streams)})
  callbacks:
  - >-
    <% from gnuradio.otfs.companion.code import link_code %>self.set_${id}(lambda:
    ${link_code(preset, [delay_bins, doppler_bins, guard_len], guard, spacing_hz, waveform, pilots, streams)})

documentation: |-
  Everything that both ends must agree on: the grid, the subcarrier spacing, the waveform and the pilots.

  Preset: Custom shows the grid's fields. To hold pilots, a grid needs the guard "Prefix per symbol", and at least about 32 delay bins by 8 Doppler bins. The Frame Transmitter and Receiver take any grid.
  Streams: two are sent at once from two antennas, to a receiver with at least two; see docs/antennas.md.
  Waveform, Pilots: choose one, or type my.py:Name for your own, in a file beside the flowgraph; see docs/parts.md.

  Blocks name it by its ID, which is filled in for you while there is only one. With the ID otfs_link_0:
  otfs_link_0.chip_rate is the sample rate after the Modulator, delay bins * spacing: 1, 7.68 and 15.36 MHz on the presets.
  otfs_link_0.sample_rate is twice that, and is the rate after a transmitter and at a radio.
  otfs_link_0.data_cells is how many of your symbols the Modulator puts in a frame.
  otfs_link_0.noise_var(snr_db) is the noise variance for a channel after a transmitter.

  It cannot change while the flowgraph runs: a slider or a setter only gets a warning in the console.

file_format: 1

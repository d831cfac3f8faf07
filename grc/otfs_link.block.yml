# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_link
label: OTFS Link
category: '[OTFS]'
flags: [show_id, python]

parameters:
- id: preset
  label: Preset
  dtype: enum
  default: default
  options: [b200, default, wide, custom]
  option_labels: [B200 first test (2 Msps), Default (15.36 Msps), Wide (30.72 Msps), Custom]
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
  options: [usual, periodic, comb, impulse]
  option_labels: [Those of the waveform, Periodic, Comb, Impulse]
  hide: ${ 'part' if pilots == 'usual' else 'none' }

value: >-
  ${ otfs_grc.edited_link(otfs.Link.preset(preset).grid, otfs.Link.preset(preset).spacing_hz, waveform, pilots, int(streams))
  if preset != 'custom' else otfs_grc.labelled(
  dict(delay_bins='Delay bins (M)', doppler_bins='Doppler bins (N)', guard_len='Prefix length',
  spacing_hz='Spacing (Hz)'), lambda *given: otfs_grc.edited_link(otfs.Grid(*given[:4]), *given[4:]),
  delay_bins, doppler_bins, guard_len, guard, otfs_grc.number(spacing_hz, 'spacing', 'Spacing (Hz)'),
  waveform, pilots, int(streams)) }

asserts:
- "${ otfs_grc.is_part('Waveform', waveform)  # Waveform: choose one, or type my.py:Name }"
- "${ otfs_grc.is_part('Pilots', pilots)  # Pilots: choose some, or type my.py:Name }"

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
  var_make: >-
    <% from gnuradio.otfs.companion.code import link_code %>self.${id} = ${id} = otfs_grc.constant(self, '${id}',
    ${link_code(preset, [delay_bins, doppler_bins, guard_len], guard, spacing_hz, waveform, pilots, streams)})
  callbacks:
  - >-
    <% from gnuradio.otfs.companion.code import link_code %>self.set_${id}(lambda:
    ${link_code(preset, [delay_bins, doppler_bins, guard_len], guard, spacing_hz, waveform, pilots, streams)})

documentation: |-
  Everything that a transmitter and a receiver must agree on. Give this block's ID to both.
  It cannot change while the flowgraph runs: a slider or a setter only gets a warning in the console.

  Set radios, throttles and channels to link.sample_rate, which is 2 * delay bins * spacing.
  The modem blocks take link.grid. link.noise_var(snr_db) is the noise for a channel model.

  Streams: two are sent at once from two antennas, to a receiver with at least two; see docs/antennas.md.
  Waveform, Pilots: type my.py:Name for your own, in a file beside the flowgraph; see docs/parts.md.
  Packets need a prefix per symbol and some 32 x 8 bins. Frames of your own take any grid and guard.

file_format: 1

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
- {id: guard_len, label: Prefix length, dtype: int, default: '36', hide: *custom}
- {id: spacing_hz, label: Spacing (Hz), dtype: real, default: 15e3, hide: *custom}

value: >-
  ${ otfs.Link(otfs.Grid(delay_bins, doppler_bins, guard_len), spacing_hz)
  if preset == 'custom' else otfs.Link.preset(preset) }

templates:
  imports: from gnuradio import otfs
  # Global too, because GRC leaves `self.` off a dotted name such as link.sample_rate in a setter.
  var_make: |-
    % if preset == 'custom':
    self.${id} = ${id} = globals()['${id}'] = otfs.Link(otfs.Grid(${delay_bins}, ${doppler_bins}, ${guard_len}), ${spacing_hz})
    % else:
    self.${id} = ${id} = globals()['${id}'] = otfs.Link.preset('${preset}')
    % endif

documentation: |-
  Everything that a transmitter and a receiver must agree on. Give this block's ID to both.

  Set radios, throttles and channels to link.sample_rate, which is 2 * delay bins * spacing.
  The modem blocks take link.grid. link.noise_var(snr_db) is the noise for a channel model.

file_format: 1

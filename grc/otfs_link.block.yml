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
- {id: spacing_hz, label: Spacing (Hz), dtype: string, default: 15e3, hide: *custom}

value: >-
  ${ otfs.Link.preset(preset) if preset != 'custom' else otfs_grc.labelled(
  dict(delay_bins='Delay bins (M)', doppler_bins='Doppler bins (N)', guard_len='Prefix length',
  spacing_hz='Spacing (Hz)'), lambda *sizes: otfs.Link(otfs.Grid(*sizes[:3]), sizes[3]),
  delay_bins, doppler_bins, guard_len, otfs_grc.number(spacing_hz, 'spacing', 'Spacing (Hz)')) }

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
  var_make: |-
    <% from gnuradio.otfs.companion.code import number_code %>\
    % if preset == 'custom':
    self.${id} = ${id} = otfs_grc.constant(self, '${id}', otfs.Link(otfs.Grid(${delay_bins}, ${doppler_bins}, ${guard_len}), ${number_code(spacing_hz, 'spacing')}))
    % else:
    self.${id} = ${id} = otfs_grc.constant(self, '${id}', otfs.Link.preset('${preset}'))
    % endif
  callbacks:
  - |-
    <% from gnuradio.otfs.companion.code import number_code %>\
    % if preset == 'custom':
    self.set_${id}(lambda: otfs.Link(otfs.Grid(${delay_bins}, ${doppler_bins}, ${guard_len}), ${number_code(spacing_hz, 'spacing')}))\
    % else:
    self.set_${id}(otfs.Link.preset('${preset}'))\
    % endif

documentation: |-
  Everything that a transmitter and a receiver must agree on. Give this block's ID to both.
  It cannot change while the flowgraph runs: a slider or a setter only gets a warning in the console.

  Set radios, throttles and channels to link.sample_rate, which is 2 * delay bins * spacing.
  The modem blocks take link.grid. link.noise_var(snr_db) is the noise for a channel model.

file_format: 1

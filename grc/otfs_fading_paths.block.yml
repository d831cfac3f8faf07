id: otfs_fading_paths
label: OTFS Fading Paths
category: '[OTFS]'
flags: [show_id, python]

parameters:
- id: profile
  label: Profile
  dtype: string
  default: eva
  options: [epa, eva, etu, tdl-a, tdl-b, tdl-c, tdl-d, tdl-e, awgn]
  option_labels: [EPA, EVA, ETU, TDL-A, TDL-B, TDL-C, TDL-D, TDL-E, No fading]
- {id: sample_rate, label: Sample rate (Hz), dtype: string, default: samp_rate}
- {id: speed_kmh, label: Speed (km/h), dtype: string, default: '500'}
- {id: carrier_hz, label: Carrier (Hz), dtype: string, default: 4e9}
- {id: seed, label: Seed, dtype: int, default: '0', hide: part}
- {id: delay_spread_s, label: TDL delay spread (s), dtype: string, default: 100e-9, hide: part}
- {id: rays, label: Rays a tap, dtype: int, default: '16'}
- id: whole_delays
  label: Round delays
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part

value: >-
  ${ otfs_grc.labelled(
  dict(profile='Profile', sample_rate='Sample rate (Hz)', speed_kmh='Speed (km/h)', seed='Seed',
  carrier_hz='Carrier (Hz)', delay_spread_s='TDL delay spread (s)', rays='Rays a tap'),
  otfs.fading_paths, profile,
  otfs_grc.number(sample_rate, 'S/s', 'Sample rate (Hz)'),
  otfs_grc.number(speed_kmh, 'km/h', 'Speed (km/h)'),
  otfs_grc.number(carrier_hz, 'carrier', 'Carrier (Hz)'), seed,
  otfs_grc.number(delay_spread_s, 's', 'TDL delay spread (s)'), rays, whole_delays) }

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
  var_make: >-
    <% from gnuradio.otfs.companion.code import number_code %>self.${id} = ${id} = otfs_grc.variable(self, '${id}',
    otfs.fading_paths(${profile}, ${number_code(sample_rate, 'S/s')},
    ${number_code(speed_kmh, 'km/h')}, ${number_code(carrier_hz, 'carrier')}, ${seed},
    ${number_code(delay_spread_s, 's')}, ${rays}, ${whole_delays}))
  callbacks:
  - >-
    <% from gnuradio.otfs.companion.code import number_code %>self.set_${id}(
    otfs.fading_paths(${profile}, ${number_code(sample_rate, 'S/s')},
    ${number_code(speed_kmh, 'km/h')}, ${number_code(carrier_hz, 'carrier')}, ${seed},
    ${number_code(delay_spread_s, 's')}, ${rays}, ${whole_delays}))

documentation: |-
  A 3GPP fading channel of mean power 1. Give this block's ID to OTFS Channel Model.

  Sample rate: of the stream that the channel acts on.
  Speed and carrier set the Doppler spread. They can change while the flowgraph runs.
  These fields take units, as in 2.45 GHz, 30 m/s or 300 ns, as well as Python.
  Rays a tap: 16 gives each tap Jakes' spectrum; 1 gives it one Doppler shift, as in OTFS papers.

file_format: 1

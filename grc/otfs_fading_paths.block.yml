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
- {id: sample_rate, label: Sample rate (Hz), dtype: real, default: samp_rate}
- {id: speed_kmh, label: Speed (km/h), dtype: real, default: '500'}
- {id: carrier_hz, label: Carrier (Hz), dtype: real, default: 4e9}
- {id: seed, label: Seed, dtype: int, default: '0', hide: part}
- {id: delay_spread_s, label: TDL delay spread (s), dtype: real, default: 100e-9, hide: part}
- {id: rays, label: Rays a tap, dtype: int, default: '16'}
- id: whole_delays
  label: Round delays
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part

value: >-
  ${ otfs.fading_paths(profile, sample_rate, speed_kmh, carrier_hz, seed, delay_spread_s, rays,
  whole_delays) }

templates:
  imports: from gnuradio import otfs
  var_make: >-
    self.${id} = ${id} = otfs.fading_paths(${profile}, ${sample_rate}, ${speed_kmh},
    ${carrier_hz}, ${seed}, ${delay_spread_s}, ${rays}, ${whole_delays})
  callbacks:
  - >-
    self.set_${id}(otfs.fading_paths(${profile}, ${sample_rate}, ${speed_kmh},
    ${carrier_hz}, ${seed}, ${delay_spread_s}, ${rays}, ${whole_delays}))

documentation: |-
  A 3GPP fading channel of mean power 1. Give this block's ID to OTFS Channel Model.

  Sample rate: of the stream that the channel acts on.
  Speed and carrier set the Doppler spread. They can change while the flowgraph runs.
  Rays a tap: 16 gives each tap Jakes' spectrum; 1 gives it one Doppler shift, as in OTFS papers.

file_format: 1

# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_fading_paths
label: OTFS Fading Paths
category: '[OTFS]/Settings'
flags: [show_id, python]

parameters:
- id: profile
  label: Profile
  dtype: string
  default: eva
  options: [epa, eva, etu, tdl-a, tdl-b, tdl-c, tdl-d, tdl-e, ntn-tdl-a, ntn-tdl-b, ntn-tdl-c,
    ntn-tdl-d, hst, hst-sfn, v2v-rural-los, v2v-urban-approaching, v2v-urban-crossing,
    v2v-highway-los, v2v-highway-nlos, measured, awgn]
  option_labels: [EPA, EVA, ETU, TDL-A, TDL-B, TDL-C, TDL-D, TDL-E, Satellite NTN-TDL-A,
    Satellite NTN-TDL-B, Satellite NTN-TDL-C, Satellite NTN-TDL-D, Train (single tap),
    Train (single-frequency network), Vehicles (rural), Vehicles (urban approaching),
    Vehicles (urban crossing), Vehicles (highway), Vehicles (highway with no line of sight),
    Measured paths, No fading]
- id: paths_file
  label: File of paths
  dtype: file_open
  default: ''
  hide: ${ 'none' if profile == 'measured' else 'all' }
- {id: sample_rate, label: Sample rate (Hz), dtype: string, default: samp_rate}
- {id: speed_kmh, label: Speed (km/h), dtype: string, default: '500'}
- {id: carrier_hz, label: Carrier (Hz), dtype: string, default: 4e9}
- {id: seed, label: Seed, dtype: int, default: '0', hide: part}
- {id: delay_spread_s, label: TDL delay spread (s), dtype: string, default: 100e-9, hide: part}
- {id: rays, label: Rays per tap, dtype: int, default: '16'}
- id: whole_delays
  label: Round delays
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- {id: antennas, label: Receive antennas, dtype: int, default: '1', hide: part}
- {id: streams, label: Transmit antennas, dtype: int, default: '1', hide: part}
- id: correlation
  label: Correlation
  dtype: enum
  default: low
  options: [low, medium, high]
  option_labels: [Low, Medium, High]
  hide: ${ 'all' if antennas == streams == 1 else 'none' }
- id: satellite
  label: Satellite given by
  dtype: enum
  default: orbit
  options: [orbit, shift]
  option_labels: [Its orbit, Its Doppler shift]
  hide: ${ 'part' if 'ntn' in profile.lower() else 'all' }
- id: orbit_km
  label: Orbit height (km)
  dtype: real
  default: '600'
  hide: ${ 'none' if 'ntn' in profile.lower() and satellite == 'orbit' else 'all' }
- id: elevation_deg
  label: First elevation (deg)
  dtype: real
  default: '50'
  hide: ${ 'none' if 'ntn' in profile.lower() and satellite == 'orbit' else 'all' }
- id: doppler_hz
  label: Doppler shift (Hz)
  dtype: string
  default: 48e3
  hide: ${ 'none' if 'ntn' in profile.lower() and satellite == 'shift' else 'all' }
- id: doppler_rate_hz_s
  label: Doppler rate (Hz/s)
  dtype: string
  default: '0'
  hide: ${ 'none' if 'ntn' in profile.lower() and satellite == 'shift' else 'all' }
- id: clock_ppm
  label: Clock scaling (ppm)
  dtype: raw
  default: None
  hide: ${ 'part' if 'ntn' in profile.lower() else 'all' }
- id: mast_spacing_m
  label: Mast spacing (m)
  dtype: raw
  default: None
  hide: ${ 'part' if 'hst' in profile.lower() else 'all' }
- id: mast_distance_m
  label: Mast to track (m)
  dtype: raw
  default: None
  hide: ${ 'part' if 'hst' in profile.lower() else 'all' }

value: ${ otfs_channels.paths_value(vars()) }

asserts:
- ${ otfs_channels.check_rate(vars()) }

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
    from gnuradio.otfs.companion import channels as otfs_channels
  make: |-
    ## No docstring in the Documentation tab: see docs/contributing.md \
    lambda: None #(
  var_make: >-
    <% from gnuradio.otfs.companion.code import number_code %>self.${id} = ${id} = otfs_grc.variable(self, '${id}',
    otfs_channels.from_fields(${profile}, (${number_code(sample_rate, 'S/s')},
    ${number_code(speed_kmh, 'km/h')}, ${number_code(carrier_hz, 'carrier')}, ${seed},
    ${number_code(delay_spread_s, 's')}, ${rays}, ${whole_delays}),
    {'paths_file': ${paths_file}, 'antennas': ${antennas}, 'streams': ${streams},
    'correlation': '${correlation}', 'satellite': '${satellite}', 'orbit_km': ${orbit_km},
    'elevation_deg': ${elevation_deg}, 'doppler_hz': ${number_code(doppler_hz, 'Hz')},
    'doppler_rate_hz_s': ${number_code(doppler_rate_hz_s, 'Hz/s')}, 'clock_ppm': ${clock_ppm},
    'mast_spacing_m': ${mast_spacing_m}, 'mast_distance_m': ${mast_distance_m}}))
  callbacks:
  - >-
    <% from gnuradio.otfs.companion.code import number_code %>self.set_${id}(
    otfs_channels.from_fields(${profile}, (${number_code(sample_rate, 'S/s')},
    ${number_code(speed_kmh, 'km/h')}, ${number_code(carrier_hz, 'carrier')}, ${seed},
    ${number_code(delay_spread_s, 's')}, ${rays}, ${whole_delays}),
    {'paths_file': ${paths_file}, 'antennas': ${antennas}, 'streams': ${streams},
    'correlation': '${correlation}', 'satellite': '${satellite}', 'orbit_km': ${orbit_km},
    'elevation_deg': ${elevation_deg}, 'doppler_hz': ${number_code(doppler_hz, 'Hz')},
    'doppler_rate_hz_s': ${number_code(doppler_rate_hz_s, 'Hz/s')}, 'clock_ppm': ${clock_ppm},
    'mast_spacing_m': ${mast_spacing_m}, 'mast_distance_m': ${mast_distance_m}}))

documentation: |-
  A random channel of mean power 1 between each pair of antennas, for the field Paths of an OTFS Channel Model.

  Sample rate: of the stream that the channel acts on. If your Link's ID is otfs_link_0, that is otfs_link_0.sample_rate after a transmitter, and otfs_link_0.chip_rate after the Modulator.
  Speed, Carrier: they set the Doppler spread, and can change while the flowgraph runs. Vehicles and measured paths bring their own Doppler shifts.
  Rays per tap: how many echoes, each with its own Doppler shift, share each of the profile's delays. 16 makes each delay fade with Jakes' spectrum. 1 gives it one Doppler shift, as in most OTFS papers.
  File of paths: a CSV file from otfs.save_paths; see docs/channels.md.

  For a satellite, Speed is the terminal's own. The elevation runs from 0 to 90 degrees as it rises, and on to 180 as it sets. With Clock scaling None, the sample clock is scaled as much as the carrier; 0 leaves it alone.

  For a train, None puts the masts where TS 38.101-4 does.

  Fields take units, as in 2.45 GHz, 30 m/s or 300 ns, as well as Python.

file_format: 1

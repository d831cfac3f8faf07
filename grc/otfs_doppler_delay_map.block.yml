# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_doppler_delay_map
label: OTFS Doppler-Delay Map
category: '[OTFS]/Displays'
flags: [python, need_qt_gui]

parameters:
- {id: link, label: Link, dtype: raw, default: link, hide: part}
- {id: title, label: Title, dtype: string, default: Doppler-delay map, hide: part}
- {id: max_paths, label: Paths to circle, dtype: int, default: '10'}
- {id: gui_hint, label: GUI Hint, dtype: gui_hint, hide: part}

inputs:
- {domain: message, id: sounding}

asserts:
- ${ otfs_grc.check_link(link) }
- >-
  ${ otfs_grc.require(lambda: 1 <= max_paths <= 64,
  "Paths to circle: circle from 1 to 64 paths") }

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
    from gnuradio.otfs import qt as otfs_qt
  make: |-
    ## No docstring in the Documentation tab: see docs/contributing.md \
    lambda: None #(
    otfs_qt.doppler_delay_map(${link}, ${title}, ${max_paths})
    ${gui_hint() % ('self.%s.widget' % id)}
  callbacks:
  - check_unchanged(${link})

documentation: |-
  Shows the channel that an OTFS Receiver measures: connect its sounding port. Each echo is a spot, further right if its way was longer, and higher if that way is getting shorter. Delays count from the earliest path, and Doppler shifts from the frequency offset that the receiver removed.

  Paths to circle: circles mark the paths found, more finely than the grid. With fewer, the map is redrawn more often.

  Two seconds after the last frame the map fades, and says since when nothing has been received.

file_format: 1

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
- "${ isinstance(link, otfs.Link)  # Link: give an OTFS Link block's ID }"
- "${ otfs_grc.carries_packets(link)  # Link: it cannot carry packets }"
- "${ 1 <= max_paths <= 64  # Paths to circle: circle from 1 to 64 paths }"

templates:
  imports: |-
    from gnuradio import otfs
    from gnuradio.otfs import companion as otfs_grc
    from gnuradio.otfs import qt as otfs_qt
  make: |-
    otfs_qt.doppler_delay_map(${link}, ${title}, ${max_paths})
    ${gui_hint() % ('self.%s.widget' % id)}
  callbacks:
  - check_unchanged(${link})

documentation: |-
  Shows the channel that OTFS Receiver measures. Each echo is a spot: further right if its way was
  longer, higher if that way is getting shorter. Circles mark the paths found, finer than the grid.

  Connect the receiver's sounding port. Delays count from the earliest path, and Doppler shifts
  from the frequency offset that the receiver removed. Fewer paths are drawn more often.
  Two seconds after the last frame the map fades, and says since when nothing has been received.

file_format: 1

# SPDX-License-Identifier: GPL-3.0-or-later
id: otfs_link_panel
label: OTFS Link Panel
category: '[OTFS]/Displays'
flags: [python, need_qt_gui]

parameters:
- {id: title, label: Title, dtype: string, default: Link}
- {id: gui_hint, label: GUI Hint, dtype: gui_hint, hide: part}

inputs:
- {domain: message, id: status}

templates:
  imports: from gnuradio.otfs import qt as otfs_qt
  make: |-
    ## No docstring in the Documentation tab: see docs/contributing.md \
    lambda: None #(
    otfs_qt.link_panel(${title})
    ${gui_hint() % ('self.%s.widget' % id)}

documentation: |-
  Shows what OTFS Receiver measures: SNR, EVM, offset, spreads, level, packet rate, and lost frames by cause. The coloured line names clipping, a low level or the main loss, and the cure.

  Connect the receiver's status port. Rates cover the last two seconds; counts, the whole run. Two seconds after the last frame the measures go blank, and the panel says since when nothing has been received. If the receiver can tell why frames are lost, the cause and its advice are shown.

file_format: 1

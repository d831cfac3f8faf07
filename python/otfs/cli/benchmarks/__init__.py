"""The measurements behind `gr_otfs bench`. Each is made beside its baseline, in turns."""

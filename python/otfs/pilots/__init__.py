"""Which cells carry no data, and what they hold: one file for each scheme."""

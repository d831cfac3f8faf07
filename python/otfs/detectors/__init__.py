"""From received cells and the channel to estimates of the cells: one file for each detector."""

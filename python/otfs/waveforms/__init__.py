"""Between cells and samples: one file for each waveform."""

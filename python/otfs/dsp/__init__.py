"""Signal processing: arrays in, arrays out, with no knowledge of the scheduler."""

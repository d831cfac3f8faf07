"""The error-rate simulator: sweeps of the packet link, and an OFDM baseline."""

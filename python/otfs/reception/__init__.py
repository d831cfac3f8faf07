"""The packet receiver: from a stream of samples to packets, counters and causes."""

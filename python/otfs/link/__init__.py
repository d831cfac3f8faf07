"""The air format and the transmitter."""

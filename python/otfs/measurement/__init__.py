"""A sweep over real radios: what is sent, how it is counted, and the report."""

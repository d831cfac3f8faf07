"""From received samples to the channel: one file for each estimator."""

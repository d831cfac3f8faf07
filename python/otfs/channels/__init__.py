"""Channel models, and the channel state that estimators give and detectors use."""

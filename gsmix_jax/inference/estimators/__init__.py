"""The methods that maximise no likelihood: the two-step estimator and minimum distance."""

"""The whole analysis, from a record to the odds of the next joint event."""

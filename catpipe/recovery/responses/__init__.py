"""The physics of a fit of readings: what each sensor reads after a source."""

"""The fit of readings: L0-penalised sparse deconvolution by variable projection. Start at `stages.py`."""

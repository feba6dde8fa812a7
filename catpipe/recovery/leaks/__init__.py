"""The search for steady leaks in outdoor air, where the noise is as large as the signal. docs/wind.md states it."""

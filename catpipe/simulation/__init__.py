"""The solver of u' = Au + F."""

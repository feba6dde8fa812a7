"""The paper's samples of a solution, and their noise."""

"""The choice among models: where it starts, what each term proposes, and the loop that decides."""

"""Recovery from raw readings of ⟨u(t), g⟩."""

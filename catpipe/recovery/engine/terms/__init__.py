"""What a model of readings is made of, and the penalty of each part."""

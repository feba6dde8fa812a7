"""From samples to events. Nothing here sees the true catalysts."""

"""From a scenario's `models` to discrete systems."""

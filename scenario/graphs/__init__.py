"""From a scenario's `graph` to links."""

"""Pictures of a recording and of a graph. Internal."""

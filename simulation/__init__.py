"""The state of a run, and stepping it in one process. Internal."""

"""Keeping live processes in lock step. Internal."""

"""What `check` says of a design: the review and its forecast. Internal."""

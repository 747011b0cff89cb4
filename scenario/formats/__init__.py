"""The readers of users' files, one for each format."""

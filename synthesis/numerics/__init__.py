"""The linear algebra and the searches that every method uses."""

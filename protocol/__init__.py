"""What all processes agree on: models, controllers, the graph rules and the messages. Internal."""

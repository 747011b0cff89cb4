"""What goes over the wire: the messages, the JSON of replies, and the sockets. Internal."""

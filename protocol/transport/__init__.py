"""The ZeroMQ sockets, with their addresses and keys."""

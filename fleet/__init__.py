"""A fleet as plain data: linear systems, the graph, events, and what counts as synchronized. Internal."""

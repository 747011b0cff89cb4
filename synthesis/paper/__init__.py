"""The design of the paper's laws: an internal model, a homogenizer and the network law."""

"""The control laws, behind the one interface in `interface.py`. Internal."""

"""The sections of `python -m benchmarks`. Each fills a `Results`, and its docstring is its method."""

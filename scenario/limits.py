"""How much a scenario may hold. Past these, a refusal comes before the time or the memory is spent."""

MIB = 2**20

YAML_BYTES = 8 * MIB
"""Also for TOML. Both are read by Python code, and so far more slowly than JSON."""
JSON_BYTES = 128 * MIB
DATA_BYTES = 64 * MIB
"""A file of matrices or of a graph."""
VARIABLES = 100_000
"""In one .mat file."""
NESTING = 32
ALIASED = 4_000_000
"""The characters that all YAML aliases together may stand for."""

ID_LENGTH = 63
NAME_LENGTH = 255
SIGNAL_NAME_LENGTH = 1_000
"""Other tools make these, from the path through a model's parts."""
AGENTS = 250_000
LINKS = 5_000_000
WEIGHT = 1e12
LINK_TICKS = 1_000
"""The delay of a link."""
IN_FLIGHT, IN_FLIGHT_TO_ONE = 256 * MIB, 32 * MIB
"""The messages that late links hold back. A checkpoint has them all, and an agent gets its own in a frame."""
EVENTS = 100_000
MODELS = 1_000

ORDER = 200
"""The states, inputs or outputs of one model."""
EXOSYSTEM = 100
"""The entries of ω, or of x_r."""
ENTRY = 1.4e154
"""Of a model's matrices. A design takes their squares, which would overflow."""
NOISE = 1e100
SECONDS = 1e300
"""The length of a run."""
MATRIX_SIDE = 1_000
UNCERTAIN_TICKS = 10_000
"""The delay in `uncertainty`."""

FAULTS = 50

"""A fleet is synchronized if error ≤ tolerance + ROUND_OFF·max|y| through its last SETTLING_TICKS ticks."""

RELATIVE_TOLERANCE = 1e-10
SETTLING_TICKS = 20

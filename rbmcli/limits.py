"""Limits on input, set well above real use and checked before memory is taken."""

SPEC_BYTES = 8 * 2**20
TABLE_BYTES = 256 * 2**20
YAML_DEPTH = 32
YAML_ALIASED_VALUES = 1_000_000
FORMULA_LENGTH = 10_000
FORMULA_DEPTH = 100
DIMENSION = 5_000
MEASURE_ROWS = 50_000
TASKS = 100_000

"""How much one request or file may hold. docs/operations.md lists these."""

MAX_LINE_LENGTH = 2**20
MAX_COLUMNS = 2_000
MAX_BAD_LINES = 100_000
MAX_TAGS = 100
MAX_SERIES_AT_ONCE = 100_000
MAX_FILE_CELLS = 100_000_000
# Real telemetry packs to between a third and a fiftieth.
MAX_EXPANSION = 200

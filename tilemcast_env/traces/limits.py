"""Sizes past which input is refused, all far above the public data sets."""

MAX_FILE_BYTES = 256 * 2**20
MAX_LINES = 20_000_000  # a file
MAX_TOTAL_BYTES = 2 * 2**30  # of the files that one call reads
MAX_FOLDER_ENTRIES = 100_000
MAX_RECORDINGS = 10_000
MAX_FRAMES = 1_000_000  # 27 hours at 0.1 s
MAX_VALUES = 50_000_000  # frames times recordings

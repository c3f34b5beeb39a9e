"""Limits of the format and of this decoder."""

from shared_codec.pictures.axes import MAX_CHANNELS as MAX_CHANNELS

MAX_SIDE = 1 << 20
MAX_FRAMES = 1 << 24
MAX_METADATA_BYTES = 16 << 20
MAX_FILE_BYTES = 1 << 50
#: Of a table. A cell's values are its rows times the table's columns.
MAX_COLUMNS, MAX_CELL_ROWS, MAX_CELL_VALUES = 10_000, 1 << 16, 1 << 21
MAX_BATCH_ROWS = 1 << 22

#: Coders take integers from 0 to `MAX_CODE`; wider values reach them through a value map.
MAX_CODE_BITS = 20
MAX_CODE = (1 << MAX_CODE_BITS) - 1

#: The default of ``max_pixels``, counted over all decoded frames.
DEFAULT_MAX_PIXELS = 1 << 28
#: A pixel with more channels than this counts as several.
CHANNELS_PER_PIXEL = 4
#: Setting up a plane (one channel of one frame of one tile) takes as long as this many pixels.
PIXELS_PER_PLANE = 1 << 10
#: Besides twice its result, decoding may take so much memory, and so much for each byte read.
#: The rest of the 500 MB in the manual is for code, tables and strips.
WORKING_BYTES, WORKING_BYTES_PER_BYTE = 460_000_000, 4096
#: Unless it is given a `tile_size`, the encoder makes no larger part. That fits the same memory.
MAX_PART_SAMPLES, MAX_TILE_SIDE = 7_100_000, 2048
#: Lists and dicts within each other, in the attributes.
MAX_ATTRIBUTE_DEPTH = 64
MAX_AXES = 32
#: The vector coder numbers the places in a row with 16 bits, and its working planes have margins.
MAX_VECTOR_WIDTH, VECTOR_MARGIN, MAX_VECTOR_SAMPLES = 4096, 48, 1 << 25

"""What an array means as a picture. The codec, every host and the converter ask here.

`axes` finds the channels and frames, and `frames` what the metadata says of each. `modes` has
Pillow's names for them, and `colours` their roles, palettes and colour keys. `text` rides along in
the attributes. `holes` tells samples from their absence, `loss` what loss may touch and
`tolerance` how far, with the help of `noise`. `reduction` says how pixels are averaged, in
`strips`, and `mapped` serves arrays that are larger than memory. It needs numpy alone.
"""

from shared_codec.pictures import text
from shared_codec.pictures.axes import (
    HEIGHT_NAMES,
    MAX_CHANNELS,
    MAX_IMPLIED_CHANNELS,
    POSITION_NAMES,
    channels_last,
    find_channel_axis,
    frame_channel_axis,
    stack_frames,
    with_frame_axes,
)
from shared_codec.pictures.colours import (
    Look,
    as_colours,
    channel_roles,
    from_colours,
    in_plain_mode,
    look_of,
    own_bands,
    palette_colours,
    to_grey,
)
from shared_codec.pictures.frames import (
    CALIBRATION,
    FRAME_PROPERTIES,
    METADATA_KEYWORDS,
    SOURCE_HEADER,
    NoSuchFrameError,
    frame_metadata,
    frame_number,
    frame_properties,
    merged,
)
from shared_codec.pictures.holes import has_made_up_values, holes_in, likely_markers
from shared_codec.pictures.loss import (
    LOSSY_OPTIONS,
    TOLERANCES,
    has_labels,
    needs_exact_values,
    peak_of,
)
from shared_codec.pictures.mapped import LARGEST_IN_MEMORY, copy, scratch, taken
from shared_codec.pictures.modes import (
    DISPLAY_MODES,
    LAYOUTS,
    PALETTE_MODES,
    PLAIN_MODES,
    bands_in,
    common_mode,
    frame_mode,
    has_mixed_modes,
    has_palette,
    implied_mode,
    is_palette_transparency,
    with_lab_offset,
)
from shared_codec.pictures.reduction import reduced_pixels
from shared_codec.pictures.strips import blocks

__all__ = [
    "CALIBRATION",
    "DISPLAY_MODES",
    "FRAME_PROPERTIES",
    "HEIGHT_NAMES",
    "LARGEST_IN_MEMORY",
    "LAYOUTS",
    "LOSSY_OPTIONS",
    "MAX_CHANNELS",
    "MAX_IMPLIED_CHANNELS",
    "METADATA_KEYWORDS",
    "PALETTE_MODES",
    "PLAIN_MODES",
    "POSITION_NAMES",
    "SOURCE_HEADER",
    "TOLERANCES",
    "Look",
    "NoSuchFrameError",
    "as_colours",
    "bands_in",
    "blocks",
    "channel_roles",
    "channels_last",
    "common_mode",
    "copy",
    "find_channel_axis",
    "frame_channel_axis",
    "frame_metadata",
    "frame_mode",
    "frame_number",
    "frame_properties",
    "from_colours",
    "has_labels",
    "has_made_up_values",
    "has_mixed_modes",
    "has_palette",
    "holes_in",
    "implied_mode",
    "in_plain_mode",
    "is_palette_transparency",
    "likely_markers",
    "look_of",
    "merged",
    "needs_exact_values",
    "own_bands",
    "palette_colours",
    "peak_of",
    "reduced_pixels",
    "scratch",
    "stack_frames",
    "taken",
    "text",
    "to_grey",
    "with_frame_axes",
    "with_lab_offset",
]

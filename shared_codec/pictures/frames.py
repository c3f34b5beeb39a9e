"""What the metadata says of each frame."""

import operator
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from shared_codec.pictures import text

if TYPE_CHECKING:
    from shared_codec.container.info import Description

#: What the hosts take as keywords, and store for each frame.
FRAME_PROPERTIES = ("transparency", "icc_profile", "exif", "xmp", "dpi", "duration")
METADATA_KEYWORDS = (*FRAME_PROPERTIES, "loop")
#: The attribute in which a converted file remembers its source's header.
SOURCE_HEADER = "source_file"
#: These attributes say how far apart the samples are, in what units, and what each channel shows.
CALIBRATION = ("spacing", "spacing_units", "channels")


class NoSuchFrameError(ValueError, IndexError):
    """An index is out of range: imageio v3 expects a ValueError, and v2 an IndexError."""


def frame_number(index: int, count: int) -> int:
    """Return the frame that an index means, counting from the end if it is negative."""
    if not -count <= operator.index(index) < count:
        raise NoSuchFrameError(f"there is no frame {index}; the file has {count}")
    return index % count


def frame_properties(metadata: Mapping[str, Any], index: int) -> dict[str, Any]:
    """Return the metadata with each property that differs between frames as it is for one."""
    properties = dict(metadata)
    columns = dict(properties.pop("per_frame", None) or {})
    if isinstance(properties.get("duration"), tuple):
        columns["duration"] = properties["duration"]
    for key, column in columns.items():
        properties[key] = column[index] if index < len(column) else None
    properties["attributes"] = text.of_frame(properties.get("attributes"), index)
    return {key: value for key, value in properties.items() if value is not None}


def frame_metadata(description: "Description", index: int) -> dict[str, Any]:
    """Return the metadata with which one decoded frame can be encoded by itself."""
    metadata = description.metadata
    properties = frame_properties(metadata, index)
    if "mode" in metadata and "mode" in metadata.get("per_frame", ()):  # It is stored as it looks.
        properties = {
            key: properties[key] for key in properties.keys() - {"palette", "transparency"}
        }
        properties["mode"] = metadata["mode"]
    if len(letters := properties.pop("axes", "")) == len(description.shape):
        channel_axis = description.channel_axis
        frame_axes = [axis for axis in range(len(letters)) if axis != channel_axis][:-2]
        properties["axes"] = "".join(
            letter for axis, letter in enumerate(letters) if axis not in frame_axes
        )
    return properties


def values_of(metadata: Mapping[str, Any], key: str) -> list[Any]:
    """Return what the file, and any of its frames, have for a property."""
    column = (metadata.get("per_frame") or {}).get(key, ())
    return [value for value in (metadata.get(key), *column) if value is not None]


def merged(properties: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Return metadata that holds a property once if all frames agree on it."""
    metadata: dict[str, Any] = {"per_frame": {}}
    for key in set().union(*properties):
        column = [frame.get(key) for frame in properties]
        if all(value == column[0] for value in column):
            metadata[key] = column[0]
        else:
            (metadata if key == "duration" else metadata["per_frame"])[key] = column
    return metadata

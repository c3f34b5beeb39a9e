"""Pillow's modes as arrays. docs/format/metadata.md has the rules."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.errors import AditError, DamagedError
from shared_codec.pictures.frames import frame_properties, values_of

if TYPE_CHECKING:
    from shared_codec.container.info import Description


class Layout(NamedTuple):
    """How a mode holds a pixel: the role of each band, and their dtype in any byte order."""

    roles: tuple[str, ...]
    dtype: str = "u1"


_GREY, _COLOUR = ("colour",), ("colour",) * 3
LAYOUTS = {
    "1": Layout(_GREY, "b1"),
    "I": Layout(_GREY, "i4"),
    "F": Layout(_GREY, "f4"),
    **dict.fromkeys(("I;16", "I;16L", "I;16B", "I;16N"), Layout(_GREY, "u2")),
    **dict.fromkeys(("L", "P"), Layout(_GREY)),
    **dict.fromkeys(("LA", "PA"), Layout((*_GREY, "alpha"))),
    **dict.fromkeys(("RGB", "YCbCr", "LAB", "HSV"), Layout(_COLOUR)),
    "La": Layout((*_GREY, "premultiplied_alpha")),
    "RGBA": Layout((*_COLOUR, "alpha")),
    "RGBa": Layout((*_COLOUR, "premultiplied_alpha")),
    "RGBX": Layout((*_COLOUR, "band")),
    "CMYK": Layout(("colour",) * 4),
}
PALETTE_MODES = ("P", "PA")
#: The modes that 1 to 4 channels of uint8 imply.
PLAIN_MODES = ("L", "LA", "RGB", "RGBA")
#: The modes that can be restored from their look in a plain mode.
DISPLAY_MODES = ("1", *PALETTE_MODES, *PLAIN_MODES)

#: By the number of channels, and whether the last is premultiplied alpha or no alpha at all.
_MODES_WITHOUT_ALPHA = {(2, True): "La", (4, True): "RGBa", (4, False): "RGBX"}
_ONE_BAND_MODES = {"b1": "1", "i1": "I", "i2": "I", "i4": "I", "f2": "F", "f4": "F"}
# A rendering of samples is only a picture of them, so it may be narrowed.
_RENDERING_MODES = {"u4": "I", "i8": "I", "u8": "I", "f8": "F"}
# Pillow's a and b are signed bytes. With an offset, small errors stay small around grey.
_LAB_OFFSET = np.array([0, 128, 128], np.uint8)
PALETTE_SIZE = 256


def implied_mode(
    dtype: np.dtype[Any],
    channels: int,
    *,
    rendering: bool = False,
    roles: Sequence[str] | None = None,
) -> str | None:
    """Return the mode that holds such an array, or None if Pillow has none."""
    kind = dtype.str[1:]
    if kind == "u1" and roles and channels in (2, 4) and roles[-1] != "alpha":
        return _MODES_WITHOUT_ALPHA.get((channels, roles[-1] == "premultiplied_alpha"))
    if kind == "u1":
        return PLAIN_MODES[channels - 1] if channels <= len(PLAIN_MODES) else None
    if channels > 1:
        return None
    if kind == "u2":
        return "I;16B" if dtype.str == ">u2" else "I;16"
    return _ONE_BAND_MODES.get(kind) or (_RENDERING_MODES.get(kind) if rendering else None)


def with_lab_offset(pixels: NDArray[Any], mode: str | None) -> NDArray[Any]:
    """Turn Pillow's bands (..., channels) into those that are stored, or the other way."""
    return pixels ^ _LAB_OFFSET if mode == "LAB" else pixels


def has_mixed_modes(metadata: Mapping[str, Any]) -> bool:
    """Tell whether the frames differ in mode."""
    return "mode" in (metadata.get("per_frame") or ())


def common_mode(metadata: Mapping[str, Any]) -> str | None:
    """Return the mode that frames of different modes were converted to, if they were."""
    return metadata.get("mode") if has_mixed_modes(metadata) else None


def has_palette(metadata: Mapping[str, Any]) -> bool:
    """Tell whether any frame is a palette image."""
    return any(mode in PALETTE_MODES for mode in values_of(metadata, "mode"))


def fits(mode: str, metadata: Mapping[str, Any], dtype: np.dtype[Any], channels: int) -> bool:
    """Tell whether an array with this metadata can hold a frame of a mode."""
    layout, common = LAYOUTS.get(mode), common_mode(metadata)
    implied = implied_mode(dtype, channels, rendering=True)
    if layout is None:  # It is for the Pillow that knows it to judge.
        return True
    if common is not None:
        needed = "RGB" + mode[1:] if mode in PALETTE_MODES else mode
        is_shown = common == implied and common in PLAIN_MODES and mode in DISPLAY_MODES
        return is_shown and set(needed) - set("1L") <= set(common)
    if has_mixed_modes(metadata):
        return len(layout.roles) <= channels
    return len(layout.roles) == channels and (mode == implied or layout.dtype == dtype.str[1:])


def is_palette_transparency(key: Any) -> bool:
    """Tell whether a ``transparency`` suits a palette: it is none, an index, or bytes of alpha."""
    return isinstance(key, bytes | bytearray | None) or (
        not np.ndim(key) and key in range(PALETTE_SIZE)
    )


def frame_mode(description: "Description", index: int) -> str | None:
    """Return Pillow's mode for one frame; None if there is none for such an array.

    Raises
    ------
    DamagedError
        If the stored mode does not fit the pixels.
    """
    dtype, channels, metadata = description.dtype, description.channels, description.metadata
    properties = frame_properties(metadata, index)
    mode = properties.get("mode")
    if mode is None:
        roles = properties.get("channel_roles")
        return implied_mode(dtype, channels, rendering=description.is_samples, roles=roles)
    if not fits(mode, metadata, dtype, channels):
        raise DamagedError(f"the file is damaged: mode {mode} does not fit its pixels")
    key = properties.get("transparency")
    if mode in PALETTE_MODES and not is_palette_transparency(key):
        raise DamagedError(f"the file is damaged: {key} is no index of a palette")
    return mode


def bands_in(pixels: NDArray[Any], mode: str) -> NDArray[Any]:
    """Return the first channels of (..., channels) that a mode has, in its dtype."""
    roles, name = LAYOUTS[mode]
    values, dtype = pixels[..., : len(roles)], np.dtype(name)
    if dtype.kind in "iu" and not np.can_cast(values.dtype, dtype):
        limits = np.iinfo(dtype)
        if values.dtype.kind == "f":
            values = np.rint(np.nan_to_num(values).astype(np.float64))
        elif values.itemsize >= 4 == dtype.itemsize and (
            values.min() < limits.min or values.max() > limits.max
        ):
            raise AditError("the values exceed Pillow's 32 bits; read the file with imageio")
        values = values.clip(limits.min, limits.max)
    with np.errstate(over="ignore", invalid="ignore"):  # Doubles beyond float32 become infinite.
        return values.astype(dtype, copy=False)

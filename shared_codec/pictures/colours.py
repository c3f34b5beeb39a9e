"""From stored values to what they show: the roles of channels, palettes, colour keys and grey."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.pictures import modes
from shared_codec.pictures.frames import frame_properties
from shared_codec.pictures.modes import LAYOUTS, PALETTE_MODES, PALETTE_SIZE

if TYPE_CHECKING:
    from shared_codec.container.info import Description

_OPAQUE = 255
#: Without roles or a mode, these have alpha. Other arrays of such a shape are as often bands.
_WITH_ALPHA = {("u1", 2): "LA", ("u1", 4): "RGBA", ("u2", 4): "RGBA"}
#: Of ITU-R BT.709, as in scikit-image.
_LUMINANCE = (0.2125, 0.7154, 0.0721)


class Look(NamedTuple):
    """What makes the pixels of a frame transparent."""

    alpha: int | None = None  # The channel of straight alpha.
    key: tuple[int, ...] = ()  # The first channels of a transparent pixel.


def channel_roles(
    metadata: Mapping[str, Any], dtype: np.dtype[Any], channels: int
) -> tuple[str, ...]:
    """Return what each channel of an array is: as declared, by its mode, or as its form implies."""
    if len(declared := metadata.get("channel_roles") or ()) == channels:
        return tuple(declared)
    letters = (metadata.get("axes") or "").upper()
    are_separate = "C" in letters[:-1] and "S" not in letters  # As a microscope's channels are.
    implied = _WITH_ALPHA.get((dtype.str[1:], channels), {1: "L", 3: "RGB"}.get(channels))
    layout = LAYOUTS.get(metadata.get("mode") or ("" if are_separate else implied or ""))
    return (*(layout.roles if layout else ()), *("band",) * channels)[:channels]


def look_of(metadata: Mapping[str, Any], dtype: np.dtype[Any], channels: int, index: int) -> Look:
    """Return how the stored channels of a frame show transparency."""
    is_shown = modes.common_mode(metadata) is not None
    properties = {"mode": metadata["mode"]} if is_shown else frame_properties(metadata, index)
    roles = channel_roles(properties, dtype, channels)
    key = _colour_key(properties, roles.count("colour"))
    return Look(roles.index("alpha") if "alpha" in roles else None, key)


def _colour_key(properties: Mapping[str, Any], colours: int) -> tuple[int, ...]:
    key = properties.get("transparency")
    if isinstance(key, bytes | None) or properties.get("mode") in PALETTE_MODES:
        return ()
    return tuple(np.ravel(key).tolist()) if np.size(key) == colours else ()


def palette_colours(properties: Mapping[str, Any]) -> NDArray[np.uint8]:
    """Return the RGBA colour of every index, (256, 4), by a frame's palette and transparency."""
    table = np.zeros((PALETTE_SIZE, len("RGBA")), np.uint8)
    table[:, -1] = _OPAQUE
    mode, colours = properties.get("palette", ("RGB", b""))
    entries = np.frombuffer(colours, np.uint8).reshape(-1, len(mode))
    entries = _from_cmyk(entries) if mode == "CMYK" else entries
    table[: len(entries), : entries.shape[1]] = entries
    alphas = properties.get("transparency")
    if isinstance(alphas, bytes):
        table[: len(alphas), -1] = list(alphas[:PALETTE_SIZE])
    elif alphas in range(PALETTE_SIZE):
        table[alphas, -1] = 0
    return table


def _from_cmyk(inks: NDArray[np.uint8]) -> NDArray[np.uint8]:
    paper = _OPAQUE - inks.astype(np.int32)
    return ((paper[..., :3] * paper[..., 3:] + _OPAQUE // 2) // _OPAQUE).astype(np.uint8)


def as_colours(bands: NDArray[Any], properties: Mapping[str, Any]) -> NDArray[Any]:
    """Return a frame's own bands as what they show, which any value may be rounded in.

    Parameters
    ----------
    bands : ndarray, shape (..., bands)
    properties : mapping
        The frame's ``mode``, ``palette`` and ``transparency``.

    Returns
    -------
    ndarray, shape (..., channels)
        Indices become RGB, bool becomes 0 and 255, and any transparency becomes alpha.
    """
    mode = properties.get("mode")
    if mode in PALETTE_MODES:
        table = palette_colours(properties)
        has_alpha = "transparency" in properties or properties.get("palette", "-")[0] == "RGBA"
        colours = (table if has_alpha and mode == "P" else table[:, :3]).take(bands[..., 0], axis=0)
        return colours if mode == "P" else np.concatenate([colours, bands[..., 1:]], axis=-1)
    bands = bands * np.uint8(_OPAQUE) if bands.dtype == bool else bands
    if not (key := _colour_key(properties, bands.shape[-1])):
        return bands
    opaque = bands.dtype.type(np.iinfo(bands.dtype).max if bands.dtype.kind != "f" else 1)
    alpha = (bands != key).any(axis=-1, keepdims=True) * opaque
    return np.concatenate([bands, alpha], axis=-1, dtype=bands.dtype)


def in_plain_mode(colours: NDArray[np.uint8], mode: str) -> NDArray[np.uint8]:
    """Widen grey or colours (..., channels) to a plain mode that has all that they have."""
    channels = colours.shape[-1]
    if channels == len(mode):
        return colours
    widened = np.full((*colours.shape[:-1], len(mode)), _OPAQUE, np.uint8)
    widened[..., : len(mode.rstrip("A"))] = colours[..., : 3 if channels > 2 else 1]
    if channels in (2, 4):
        widened[..., -1] = colours[..., -1]
    return widened


def from_colours(pixels: NDArray[np.uint8], properties: Mapping[str, Any]) -> NDArray[Any]:
    """Undo `as_colours` and `in_plain_mode`. Of equal palette entries, the first is taken."""
    mode = properties["mode"]
    if mode in PALETTE_MODES:
        colours = pixels if mode == "P" else pixels[..., :3]
        channels = colours.shape[-1]
        weights = np.uint32(1) << np.arange(0, 8 * channels, 8, dtype=np.uint32)
        keys, firsts = np.unique(palette_colours(properties)[:, :channels] @ weights, True)
        indices = firsts[np.searchsorted(keys, colours @ weights).clip(max=len(keys) - 1)]
        return modes.bands_in(np.stack([indices.astype(np.uint8), pixels[..., -1]], axis=-1), mode)
    if mode == "1":
        return pixels[..., :1] > _OPAQUE // 2
    return modes.bands_in(pixels[..., [0, -1]] if mode == "LA" else pixels, mode)


def own_bands(pixels: NDArray[Any], description: "Description", index: int) -> NDArray[Any]:
    """Return a decoded frame (h, w, channels) as the bands of its own mode, if it has one."""
    mode = modes.frame_mode(description, index)
    if mode not in LAYOUTS:
        return pixels
    if modes.common_mode(description.metadata):
        return from_colours(pixels, frame_properties(description.metadata, index))
    return modes.bands_in(pixels, mode)


def to_grey(pixels: NDArray[np.floating], roles: tuple[str, ...]) -> NDArray[np.floating]:
    """Return the luminance of grey or RGB values from 0 to 1, (..., channels), over white."""
    colours = pixels[..., [role == "colour" for role in roles]]
    if colours.shape[-1] not in (1, 3):
        raise ValueError(f"grey needs 1 or 3 channels of colour, but these are {roles}")
    grey = colours @ np.array(_LUMINANCE if colours.shape[-1] == 3 else [1], pixels.dtype)
    if "alpha" in roles:
        alpha = pixels[..., roles.index("alpha")]
        return (grey * alpha + (1 - alpha)).clip(0, 1)
    if "premultiplied_alpha" in roles:
        return grey + (1 - pixels[..., roles.index("premultiplied_alpha")])
    return grey

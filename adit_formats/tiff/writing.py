"""An array as a TIFF file, with the tags that its source had."""

import itertools
import json
import struct
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import tifffile
from numpy.typing import NDArray
from tifffile import PHOTOMETRIC

import shared_codec as adit
from adit_formats import libraries
from adit_formats.arrays import in_blocks
from adit_formats.content import Request, Warn, ignore, warn_of_lost
from adit_formats.decoded import Decoded, header_in
from adit_formats.tiff import exif, pixels, tags
from adit_formats.tiff.reading import read
from shared_codec import pictures

#: Deflate may enlarge noise a little, and tags need room too.
_MAX_CLASSIC_BYTES = (1 << 32) - (1 << 27)
_KEPT = ("icc_profile", "xmp", "exif", "dpi", "mode", "palette", "channel_roles", "axes", "nodata")
_NAME = "new.tif"  # tifffile would take a temporary file's number for one.
_TILE, _BUFFER_BYTES = (512, 512), 8 << 20
_EXTRA_SAMPLES = {role: sample for sample, role in pixels.ROLES.items()}
_MASK: dict[str, Any] = {"photometric": PHOTOMETRIC.MASK, "subfiletype": tifffile.FILETYPE.MASK}


class _Page(NamedTuple):
    values: NDArray[Any]  # (h, w, channels)
    layout: dict[str, Any]  # As in the header.
    properties: dict[str, Any]
    holes: NDArray[np.bool_] | None


def write(decoded: Decoded, suffix: str, warn: Warn) -> adit.Spool:
    """Return a deflated TIFF file; a BigTIFF if it is large."""
    if decoded.array.dtype == bool and decoded.info.channels > 1:
        warn("TIFF takes several channels of bool only as uint8")
    header = header_in(decoded.metadata)
    header = header if header.get("format") == "TIFF" else {}
    holes = _holes(decoded, header)
    pages = [_page(decoded, place, header, holes) for place in range(len(decoded.numbers))]
    data, lost = _described_file(pages, decoded, header)
    if header:  # What a smaller picture has lost of it.
        written = {name for page in pages for name in tags.names_of(page.layout["tags"])}
        had = (name for layout in header["layouts"] for name in tags.names_of(layout["tags"]))
        lost += [name for name in had if name not in written and not decoded.has_full_size]
        lost += ["the validity mask"] * ("mask" in header and holes is None)
    kept = {"header": bool(header), "mask": holes is not None}
    warn_of_lost([*decoded.lost([*_KEPT, *filter(kept.get, kept)]), *lost], warn)
    return data


def _described_file(
    pages: list[_Page], decoded: Decoded, header: Mapping[str, Any]
) -> tuple[adit.Spool, list[str]]:
    """Return a file with the source's descriptions if they still fit, and what is lost."""
    lost: list[str] = []
    descriptions = [
        entry for page in pages for entry in page.layout["tags"] if entry[0] == tags.DESCRIPTION
    ]
    if descriptions:
        order = header.get("order") if decoded.is_stack else None
        data = _file([pages[place] for place in order] if order else pages, decoded, header, lost)
        if _reads_back(data, decoded):
            return data, lost
        is_notable = any(tags.names_of([entry]) for entry in descriptions)
        lost = ["the description, which no longer fits the pages"] * is_notable
        pages = [_without(page, tags.DESCRIPTION) for page in pages]
    is_plain = header and not descriptions and "axes" not in decoded.metadata
    if decoded.is_stack and not is_plain:
        pages[0] = _with_shape(pages[0], decoded)
    return _file(pages, decoded, header, lost), lost


def _holes(decoded: Decoded, header: Mapping[str, Any]) -> NDArray[np.bool_] | None:
    """Return the mask as (frames, h, w), if there is one that all channels share."""
    info = decoded.info
    if "mask" in header and decoded.has_full_size:
        count = info.frames * info.height * info.width
        packed = zlib.decompressobj().decompress(header["mask"], count // 8 + 1)
        holes = np.unpackbits(np.frombuffer(packed, np.uint8), count=count).view(bool)
        return holes.reshape(-1, info.height, info.width)[decoded.numbers]
    if not np.ma.is_masked(decoded.array):
        return None
    mask = np.ma.getmaskarray(decoded.frames)
    return mask[..., 0] if (mask == mask[..., :1]).all() else None


def _page(decoded: Decoded, place: int, header: Mapping[str, Any], holes: Any) -> _Page:
    number = decoded.numbers[place]
    properties = decoded.properties(number)
    mode = properties.get("mode")
    if pictures.has_mixed_modes(decoded.info.metadata):
        values = pictures.own_bands(np.ma.getdata(decoded.frames[place]), decoded.info, number)
    else:
        values = np.ma.filled(decoded.frames[place])
    values = pictures.with_lab_offset(values, mode)
    if values.dtype == bool and values.shape[-1] > 1:
        values = values.astype(np.uint8)
    layout = _new_layout(values, properties)
    if header:
        stored = header["layouts"][header["choices"][number]]
        entries = stored["tags"]
        if not decoded.has_full_size:
            entries = tags.moved(entries, *decoded.corner, decoded.reduce)
        # For a lossy file, indices have become colours.
        if (
            stored["photometric"] in (*pixels.GREYS, PHOTOMETRIC.PALETTE)
            and values.shape[-1] > 1 + len(stored["extra_samples"])
            and mode != "P"
            and "channel_roles" not in properties
        ):
            layout["tags"] = [entry for entry in entries if entry[0] != tags.COLOUR_MAP]
        else:
            layout = {**stored, "tags": entries}
            values = (
                values.astype(bool)
                if stored["bits"] == 1
                and values.shape[-1] == 1
                and stored["photometric"] != PHOTOMETRIC.PALETTE
                else values
            )
    return _Page(values, layout, properties, None if holes is None else holes[place])


def _new_layout(values: NDArray[Any], properties: Mapping[str, Any]) -> dict[str, Any]:
    """Return the layout of a page that comes from another format."""
    channels, mode = values.shape[-1], properties.get("mode", "")
    last = {"La": "premultiplied_alpha", "RGBa": "premultiplied_alpha", "RGBX": "band"}.get(
        mode, "alpha"
    )
    implied = {2: ["colour", last], 3: ["colour"] * 3, 4: ["colour"] * 3 + [last]}
    roles = list(properties.get("channel_roles") or implied.get(channels, ["band"] * channels))
    is_rgb, entries = roles[:3] == ["colour"] * 3, []
    photometric = pixels.MODES.get(
        mode.replace("PA", "P"), PHOTOMETRIC.RGB if is_rgb else PHOTOMETRIC.MINISBLACK
    )
    colours = len("CMYK") if mode == "CMYK" else 3 if is_rgb else 1
    if photometric == PHOTOMETRIC.PALETTE:
        colour_map = pictures.palette_colours(properties)[:, :3].T.astype(int) * 257
        entries.append([tags.COLOUR_MAP, tags.SHORT, colour_map.ravel().tolist()])
    extra = [_EXTRA_SAMPLES.get(role, 0) for role in roles[colours:]]
    return {"photometric": photometric, "bits": None, "extra_samples": extra, "tags": entries}


def _without(page: _Page, code: int) -> _Page:
    entries = [entry for entry in page.layout["tags"] if entry[0] != code]
    return page._replace(layout={**page.layout, "tags": entries})


def _is_planar(decoded: Decoded) -> bool:
    """Tell whether each frame's channels stand before its rows."""
    return pictures.frame_channel_axis(decoded.info) == 0 and decoded.info.channels > 1


def _with_shape(page: _Page, decoded: Decoded) -> _Page:
    """Return the first page with tifffile's description of the axes, as the pages have them."""
    shape, axes = list(decoded.array.shape), list(decoded.metadata.get("axes", ""))
    if (axis := decoded.info.channel_axis) is not None:
        for names in filter(None, (shape, axes)):
            names.insert(len(names) - 1 - 2 * _is_planar(decoded), names.pop(axis))
    description = json.dumps({"shape": shape} | ({"axes": "".join(axes)} if axes else {}))
    entries = [[tags.DESCRIPTION, tags.ASCII, description], *page.layout["tags"]]
    return page._replace(layout={**page.layout, "tags": entries})


def _file(
    pages: list[_Page], decoded: Decoded, header: Mapping[str, Any], lost: list[str]
) -> adit.Spool:
    stream, byte_order = adit.Spool(), header.get("byte_order", "<")
    is_big = decoded.array.nbytes > _MAX_CLASSIC_BYTES
    finishing: list[tuple[dict[int, Any], bool]] = []  # For each page, as `_finish` takes it.
    with tifffile.TiffWriter(
        tifffile.FileHandle(stream, "wb", name=_NAME), bigtiff=is_big, byteorder=byte_order
    ) as file:
        for page in pages:
            entries, directories = _entries(page, decoded.info.nodata, lost)
            _write_page(file, page, entries, _is_planar(decoded))
            has_size = any(entry[0] == tags.X_RESOLUTION for entry in entries)
            finishing.append((directories, has_size or "dpi" in page.properties))
            if page.holes is not None:
                file.write(~page.holes, **_MASK, compression="zlib", metadata=None, software=False)
                finishing.append(({}, False))
    stream.seek(0)
    with tifffile.TiffFile(stream, name=_NAME) as written:
        for each, (directories, has_size) in zip(list(written.pages), finishing, strict=True):
            _finish(stream, each.aspage(), directories, has_size)
    return stream


def _finish(stream: adit.Spool, page: Any, directories: dict[int, Any], has_size: bool) -> None:
    """Add the directories to a written page, and take out a resolution that tifffile made up."""
    exif.attach(stream, page, directories)
    if has_size:
        return
    form = page.parent.tiff
    stream.seek(page.offset + form.tagnosize)
    entries = [stream.read(form.tagsize) for _ in page.tags]
    link = stream.read(form.offsetsize)
    codes = (struct.unpack_from(form.byteorder + "H", entry)[0] for entry in entries)
    kept = [
        entry for entry, code in zip(entries, codes, strict=True) if code not in tags.RESOLUTION
    ]
    stream.seek(page.offset)
    stream.write(struct.pack(form.tagnoformat, len(kept)) + b"".join(kept) + link)


def _entries(page: _Page, nodata: Any, lost: list[str]) -> tuple[list[tags.Entry], dict[int, Any]]:
    """Return all tags of a page, and the directories that they point to."""
    entries = list(page.layout["tags"])
    directories: dict[int, Any] = {}
    if nodata is not None:
        entries.append([tags.NODATA, tags.ASCII, str(nodata)])
    if "xmp" in page.properties:
        entries.append([tags.XMP, tags.BYTE, page.properties["xmp"]])
    if page.properties.get("palette", ["RGB"])[0] == "RGBA":
        lost.append("the palette's alpha")
    if page.properties.get("mode") == "HSV":
        lost.append("the mode HSV")
    if "exif" in page.properties:
        try:
            more, directories, dropped = exif.to_tags(page.properties["exif"])
        except exif.FAULTS:
            more, dropped = [], ["exif"]
        present = {entry[0] for entry in entries}
        entries += [entry for entry in more if entry[0] not in present]
        lost += dropped
    return entries, directories


def _write_page(file: Any, page: _Page, entries: list[tags.Entry], is_planar: bool) -> None:
    values, layout = page.values, page.layout
    given = {code: value for code, _, value in entries}
    options: dict[str, Any] = {"compression": "zlib", "resolution": page.properties.get("dpi")}
    if tags.X_RESOLUTION in given and tags.Y_RESOLUTION in given:
        ratios = given[tags.X_RESOLUTION], given[tags.Y_RESOLUTION]
        if all(len(ratio) == 2 and ratio[1] for ratio in ratios):
            options["resolution"] = tuple(map(tuple, ratios))
            options["resolutionunit"] = given.get(tags.RESOLUTION_UNIT, [2])[0]
    bits = None if tags.COLOUR_MAP in given else layout["bits"]  # tifffile's palettes have 8 or 16.
    if (
        isinstance(bits, int)
        and 1 < bits < 8 * values.itemsize
        and values.dtype.kind == "u"
        and not values.max() >> bits
    ):
        options |= {"bitspersample": bits, "compression": None}  # tifffile packs only so.
    if layout["photometric"] == PHOTOMETRIC.YCBCR:
        options["subsampling"] = 1, 1
    if layout.get("is_complex"):
        values = np.ascontiguousarray(values).view(f"c{2 * values.itemsize}")
    if (
        (tile := layout.get("tile"))
        and options["compression"]
        and not any(side % 16 for side in tile)
    ):
        options["tile"] = tile
    if values.shape[-1] > 1:
        options |= {
            "planarconfig": "separate" if is_planar else "contig",
            "extrasamples": [each * (each in pixels.ROLES) for each in layout["extra_samples"]]
            or None,
        }
    stored = (
        values[..., 0] if values.shape[-1] == 1 else np.moveaxis(values, -1, 0 if is_planar else -1)
    )
    if stored.nbytes > pictures.LARGEST_IN_MEMORY and options["compression"]:
        options |= {"shape": stored.shape, "dtype": stored.dtype, "buffersize": _BUFFER_BYTES}
        data = _tiles(
            stored if stored.ndim == 3 and is_planar else [stored],
            options.setdefault("tile", _TILE),
        )
    else:
        data = pictures.taken(stored, ...)
    file.write(
        data,
        photometric=layout["photometric"],
        iccprofile=page.properties.get("icc_profile"),
        extratags=[
            tags.for_tifffile(entry)
            for entry in entries
            if entry[0] not in (*tags.RESOLUTION, tags.COLOUR_MAP)
        ],
        colormap=_colour_map(given.get(tags.COLOUR_MAP), stored),
        metadata=None,
        software=False,
        **options,
    )


def _tiles(planes: Any, tile: Sequence[int]) -> Any:
    """Yield the tiles of a page, in the order of the file."""
    for plane in planes:
        for top, left in itertools.product(*map(range, (0, 0), plane.shape, tile)):
            yield pictures.taken(plane, np.s_[top : top + tile[0], left : left + tile[1]])


def _colour_map(colours: list[int] | None, values: NDArray[Any]) -> NDArray[np.uint16] | None:
    """Return a palette with an entry for every value of the type, as tifffile demands."""
    if colours is None:
        return None
    given = np.array(colours, np.uint16).reshape(3, -1)
    return np.pad(given, ((0, 0), (0, (1 << 8 * values.itemsize) - given.shape[1])))


def _reads_back(data: adit.Spool, decoded: Decoded) -> bool:
    """Tell whether the descriptions in a new file lead a reader to the same array."""
    try:
        with libraries.tamed(ignore, None):
            found: Any = read(data, Request(max_pixels=np.inf)).data
    except ValueError:
        return False
    return found.shape == decoded.array.shape and all(
        np.array_equal(np.ma.filled(new), np.ma.filled(true), equal_nan=True)
        for new, true in in_blocks(found, decoded.array)
    )

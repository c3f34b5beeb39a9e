"""The fields that start a payload of the fast coder."""

from typing import NamedTuple

from shared_codec.coders.planes import Shape
from shared_codec.container.fields import FieldReader, varint
from shared_codec.container.limits import MAX_CODE
from shared_codec.errors import DamagedError

#: The margins of a thinner part would take many times its memory.
MIN_SIDE = 8
_HAS_COLOUR, _IS_MATCHING = 1, 2


class Settings(NamedTuple):
    """How a part is coded."""

    has_colour: bool
    is_matching: bool
    lowest: int
    top: int  # The highest code, less the lowest.
    bound: int


def write_settings(settings: Settings) -> bytes:
    """Return the first bytes of a payload."""
    flags = _HAS_COLOUR * settings.has_colour + _IS_MATCHING * settings.is_matching
    return varint(flags, settings.lowest, settings.top, settings.bound)


def read_settings(reader: FieldReader, shape: Shape) -> Settings:
    """Undo `write_settings`."""
    flags = reader.varint("the fast coder's flags", _HAS_COLOUR | _IS_MATCHING)
    lowest = reader.varint("the lowest code", MAX_CODE)
    top = reader.varint("the span of the codes", MAX_CODE - lowest)
    bound = reader.varint("the bound", top)
    if flags & _HAS_COLOUR and shape[1] < 3:
        raise DamagedError("the file is damaged: a colour transform needs three channels")
    if min(shape[2:]) < MIN_SIDE:
        raise DamagedError(f"the file is damaged: the fast coder needs sides of {MIN_SIDE}")
    return Settings(bool(flags & _HAS_COLOUR), bool(flags & _IS_MATCHING), lowest, top, bound)

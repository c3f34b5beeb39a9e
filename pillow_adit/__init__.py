"""The Pillow plugin for ``.adit`` files, and the way between Pillow's images and ADIT's arrays.

After ``pip install`` no import is needed. Where the start-up hook cannot run, as under
``pip install --target`` or in a frozen program, ``import pillow_adit`` registers the format.
"""

from adit_hook import register_pillow as register
from pillow_adit.images import as_shown, display_mode, frame_image, to_display, to_image
from pillow_adit.keywords import split_keywords
from pillow_adit.plugin import AditImageFile
from pillow_adit.saving import each_frame, to_array

__all__ = [
    "AditImageFile",
    "as_shown",
    "display_mode",
    "each_frame",
    "frame_image",
    "register",
    "split_keywords",
    "to_array",
    "to_display",
    "to_image",
]

register()

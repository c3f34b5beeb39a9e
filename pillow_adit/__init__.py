"""The Pillow plugin for ``.adit`` files.

After ``pip install`` no import is needed. Where the start-up hook cannot run, as under
``pip install --target`` or in a frozen program, ``import pillow_adit`` registers the format.
"""

from adit_hook import register_pillow as register
from pillow_adit.plugin import AditImageFile

__all__ = ["AditImageFile", "register"]

register()

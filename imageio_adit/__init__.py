"""The imageio plugin for ``.adit`` files, for both v2 and v3.

After ``pip install`` no import is needed. Where the start-up hook cannot run, as under
``pip install --target`` or in a frozen program, ``import imageio_adit`` registers the format.
"""

from imageio.config import known_plugins

from adit_hook import IMAGEIO_PLUGIN
from adit_hook import register_imageio as register
from imageio_adit.plugin import AditPlugin

__all__ = ["AditPlugin", "register"]

# imageio may be importing us from a loop over the table that `register` reorders.
if IMAGEIO_PLUGIN not in known_plugins:
    register()

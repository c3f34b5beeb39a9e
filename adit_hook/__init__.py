"""Makes ``.adit`` known to Pillow and imageio in programs that never import our packages.

Neither library reads entry points, and without registration imageio writes a TIFF under any name
that it does not know. So ``adit_hook.pth`` calls `install` when Python starts. That imports
nothing: it waits until a program imports one of the two, and then registers stubs that load the
plugin when an ADIT file turns up. Set ``ADIT_NO_HOOK=1`` to switch it off.
"""

# Every Python start runs this file, so it imports only what is loaded anyway. That rules out
# `typing` and `__future__`; annotations are therefore strings.
import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from importlib.machinery import ModuleSpec
    from types import ModuleType
    from typing import Any

FORMAT = "ADIT"
SUFFIX = ".adit"
MIME_TYPE = "image/x-adit"
#: Not "adit": imageio v2 would take ``format="adit"`` for the plugin and pass it no extension.
IMAGEIO_PLUGIN = "imageio_adit"

_IMAGEIO_SNIFFER = "imageio_adit_by_content"
#: Pillow imports this from its own package, where `_Finder` provides it.
_PILLOW_PLUGIN = "AditImagePlugin"
_MAGIC = b"\xadIT"


def install() -> None:
    """Register with each host as soon as it is imported. Repeats are harmless."""
    if os.environ.get("ADIT_NO_HOOK", "0") not in ("", "0") or _Finder in sys.meta_path:
        return
    sys.meta_path.insert(0, _Finder)
    for name in _REGISTRATIONS:
        if name in sys.modules:
            _register_or_warn(name)


def register_pillow() -> None:
    """Register the format with Pillow, without importing the plugin.

    The plugin needs ``PIL.ImageFile``, which may be half imported at this moment.
    """
    image = sys.modules["PIL.Image"]
    image.register_open(FORMAT, _stub("AditImageFile"), lambda prefix: prefix.startswith(_MAGIC))
    image.register_save(FORMAT, _stub("save"))
    image.register_save_all(FORMAT, _stub("save_all"))
    image.register_extension(FORMAT, SUFFIX)
    image.register_mime(FORMAT, MIME_TYPE)


def enlist_with_pillow() -> None:
    """Have Pillow register the format when it registers its own.

    Until then its tables must stay empty: programs take an entry for a sign that it has.
    """
    image = sys.modules["PIL.Image"]
    plugins = getattr(image, "_plugins", None)
    if not isinstance(plugins, list) or getattr(image, "_initialized", 2) >= 2:
        return register_pillow()
    if _PILLOW_PLUGIN not in plugins:
        plugins.insert(0, _PILLOW_PLUGIN)  # Some of Pillow's own accept any first bytes.
    # With this, newer versions find the plugin by a file's suffix, and load no others.
    getattr(image, "_EXTENSION_PLUGIN", {})[SUFFIX] = _PILLOW_PLUGIN


def register_imageio() -> None:
    """Register the format with imageio, which imports the plugin when it needs it."""
    from imageio.config import FileExtension, PluginConfig, known_extensions, known_plugins

    extension = FileExtension(extension=SUFFIX, priority=[IMAGEIO_PLUGIN], name=FORMAT)
    # imageio lower-cases a file's suffix, but not its ``extension=`` argument.
    known_extensions[SUFFIX] = known_extensions[SUFFIX.upper()] = [extension]

    # Without a suffix the plugins are tried in order, and Pillow's would take our files.
    sniffer = PluginConfig(_IMAGEIO_SNIFFER, "AditSniffer", "imageio_adit.plugin")
    plugin = PluginConfig(IMAGEIO_PLUGIN, "AditPlugin", "imageio_adit.plugin")
    ordered = {_IMAGEIO_SNIFFER: sniffer, **known_plugins, IMAGEIO_PLUGIN: plugin}
    known_plugins.clear()
    known_plugins.update(ordered)


_REGISTRATIONS = {"PIL.Image": enlist_with_pillow, "imageio": register_imageio}


def _stub(name: str) -> "Callable[..., Any]":
    def call(*arguments: "Any") -> "Any":
        from pillow_adit import plugin

        return getattr(plugin, name)(*arguments)

    return call


def _register_or_warn(host: str) -> None:
    """Register with a host. A failure must not break a program that may never use ADIT."""
    try:
        _REGISTRATIONS[host]()
    except Exception as error:
        import warnings

        message = f"pillow-adit could not register {SUFFIX} with {host}: {error!r}"
        warnings.warn(message, RuntimeWarning, stacklevel=1)


class _Finder:
    """Lets the other finders find a host, and adds the registration to its loader."""

    @classmethod
    def find_spec(cls, name: str, path: "Any" = None, target: "Any" = None) -> "ModuleSpec | None":
        if name == f"PIL.{_PILLOW_PLUGIN}":
            from importlib.machinery import ModuleSpec

            return ModuleSpec(name, _PluginLoader)  # type: ignore[arg-type]
        if name not in _REGISTRATIONS:
            return None
        for finder in sys.meta_path[sys.meta_path.index(cls) + 1 :]:
            spec = finder.find_spec(name, path, target) if hasattr(finder, "find_spec") else None
            if spec is not None:
                if hasattr(spec.loader, "exec_module"):
                    spec.loader = _Loader(spec)  # type: ignore[assignment]
                return spec
        return None


class _PluginLoader:
    """Loads an empty module, and registers the format as one of Pillow's plugins would."""

    @staticmethod
    def create_module(spec: "ModuleSpec") -> None:
        return None

    @staticmethod
    def exec_module(module: "ModuleType") -> None:
        register_pillow()


class _Loader:
    """Stands in for a host's loader until the host has run, and leaves no trace."""

    def __init__(self, spec: "ModuleSpec") -> None:
        self._spec = spec
        self._loader: Any = spec.loader

    def __getattr__(self, name: str) -> "Any":
        return getattr(self._loader, name)

    def exec_module(self, module: "ModuleType") -> None:
        module.__loader__ = self._spec.loader = self._loader
        self._loader.exec_module(module)
        _register_or_warn(self._spec.name)

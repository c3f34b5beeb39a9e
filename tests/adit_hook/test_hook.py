"""The start-up hook, in fresh interpreters, from a wheel that is built here."""

import os
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hatchling.builders.wheel import WheelBuilder

import shared_codec as adit
from tests.processes import ROOT

pytestmark = pytest.mark.checkout

OURS = "{'shared_codec', 'pillow_adit', 'imageio_adit'}"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Return a function that runs code in a new environment that holds our wheel."""
    home = tmp_path_factory.mktemp("environment")
    venv.create(home, symlinks=os.name != "nt")
    paths = sysconfig.get_paths("venv", vars={"base": home, "platbase": home})
    with mock.patch.dict(os.environ, ADIT_KERNELS="numba"):
        wheel = next(WheelBuilder(str(ROOT)).build(directory=str(home), versions=["standard"]))
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(paths["purelib"])
    # The dependencies are borrowed. A folder that is added so has its own .pth files ignored.
    borrowed = [path for path in sys.path if path.endswith("-packages")]
    Path(paths["purelib"], "dependencies.pth").write_text("\n".join(borrowed))
    adit.save(home / "a.adit", np.full((6, 8), 7, np.uint8))

    def run_code(code, *, checkout=False, **variables):
        # The wheel's kernels would have to be compiled anew; those of the checkout are cached.
        code = f"import sys; sys.path[:0] = {[str(ROOT)] * checkout}\n{code}"
        environment = {**os.environ, "ADIT_NO_HOOK": "", **variables}
        command = [Path(paths["scripts"], "python"), "-I", "-c", code]
        done = subprocess.run(command, cwd=home, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done

    return run_code


def test_starting_python_imports_only_the_hook(run):
    listing = "print(*sorted(sys.modules))"
    with_hook = run(f"assert len([f for f in sys.meta_path if 'adit' in str(f)]) == 1; {listing}")
    assert not {"typing", "numpy", "PIL", "shared_codec"} & set(with_hook.stdout.split())
    assert with_hook.stderr == ""


@pytest.mark.parametrize(
    "imports",
    [
        "from PIL import Image; import imageio.v3",
        "import imageio.v2; from PIL import ImageFile",
        "from PIL import PngImagePlugin",
        "import imageio_adit, pillow_adit",
        "import importlib.util; importlib.util.find_spec('imageio'); import pillow_adit",
    ],
)
def test_headers_are_read_without_numba_in_any_import_order(run, imports):
    done = run(f"""{imports}
from PIL import Image
import imageio.v3 as iio
with Image.open('a.adit') as image:
    assert (image.format, image.size) == ('ADIT', (8, 6))
    image.verify()
assert iio.improps('a.adit').shape == iio.improps(open('a.adit', 'rb').read()).shape == (6, 8)
assert iio.immeta('a.adit')['n_frames'] == 1
assert 'numba' not in sys.modules
assert 'adit' not in str(Image.__loader__) + str(Image.__spec__.loader)
""")
    assert done.stderr == ""


def test_other_files_load_nothing_of_ours(run):
    run(f"""from PIL import Image
Image.new('L', (2, 2)).save('b.png')
Image.open('b.png').load()
assert 'numpy' not in sys.modules
import imageio.v3
imageio.v3.imread('b.png')
assert not {OURS} & set(sys.modules)
""")


def test_each_host_reads_and_writes_with_no_import_of_ours(run):
    run(
        """import skimage.io, imageio.v2, imageio.v3
from PIL import Image
Image.new('L', (8, 6), 7).save('pillow.adit')
pixels = skimage.io.imread('a.adit')
skimage.io.imsave('skimage.adit', pixels, check_contrast=False)
imageio.v2.imwrite('v2.adit', imageio.v2.imread('a.adit'))
imageio.v3.imwrite('v3.adit', imageio.v3.imread('a.adit'))
for name in 'pillow', 'skimage', 'v2', 'v3':
    assert open(name + '.adit', 'rb').read() == open('a.adit', 'rb').read()
assert Image.open('a.adit').getpixel((0, 0)) == 7
""",
        checkout=True,
    )


def test_spawned_workers_have_the_hook(run):
    code = "__import__('PIL.Image').Image.open('a.adit').size"
    run(f"""import multiprocessing
with multiprocessing.get_context('spawn').Pool(1) as pool:
    assert pool.apply(eval, [{code!r}]) == (8, 6)
""")


def test_the_hook_can_be_switched_off_and_an_import_replaces_it(run):
    run(
        """from PIL import Image
import imageio.config
assert '.adit' not in Image.EXTENSION and '.adit' not in imageio.config.known_extensions
import skimage_adit
assert Image.open('a.adit').size == imageio.v3.improps('a.adit').shape[::-1]
""",
        ADIT_NO_HOOK="1",
    )


def test_a_failed_registration_is_only_a_warning(run):
    done = run("""import adit_hook
adit_hook._REGISTRATIONS['PIL.Image'] = lambda: 1 / 0
from PIL import Image
""")
    assert "could not register .adit" in done.stderr


def test_the_wheel_has_the_command_and_the_zarr_codec(run):
    run("""from importlib.metadata import distribution
wheel = distribution('pillow-adit')
assert {'adit_hook.pth', 'adit_hook.start'} <= set(map(str, wheel.files))
points = [point for point in wheel.entry_points if point.group != 'napari.manifest']
assert 'napari_adit/napari.yaml' in map(str, wheel.files)
assert {point.load().__name__ for point in points} == {'main', 'AditCodec', 'Adit'}
""")


def test_pillows_tables_stay_empty_until_it_fills_them(run):
    run("""from PIL import Image
assert not (Image.EXTENSION or Image.OPEN or Image.SAVE or Image.ID or Image.MIME)
Image.init()
assert {'.adit', '.jpg'} <= set(Image.EXTENSION)
""")

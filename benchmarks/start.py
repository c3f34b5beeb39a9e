"""The start of a process, and the precompiled kernels against those that numba compiles.

Install the package from a wheel first: the processes that this starts are outside the checkout.
"""

import json
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import argument_parser, load_images, print_table, require, run_program
from benchmarks.rasters import PHOTOS

_REPEATS = 15
_OPEN = "import numpy; from PIL import Image; picture = numpy.asarray(Image.open('grey.{}'))"
_SAVE = """
import numpy, shared_codec; from PIL import Image
grey = numpy.load('grey.npy')
for name in 'grey.png', 'grey.adit':
    Image.fromarray(grey).save(name)
    assert numpy.array_equal(Image.open(name), grey)
print(shared_codec.kernel_status())
"""
_CODERS = """
import json, timeit, numpy as np, shared_codec as adit
grey = np.load('grey.npy')
scan = grey * (np.random.default_rng(0).random(grey.shape) < 0.05).astype('u2')
y, x = np.nonzero(scan)
samples = adit.Samples(x, y, grey[y, x], grey.shape)
jobs = {
    'pyramid': (grey, {}),
    'interval': (grey, {'progressive': False, 'effort': 3}),
    'fast': (grey, {'progressive': False, 'effort': 1}),
    'mask': (grey > 100, {}),
    'sparse': (scan, {}),
    'tree': (samples, {'method': 'tree'}),
    'mesh': (samples, {'method': 'mesh'}),
    'grid': (grey, {'method': 'grid', 'max_bytes': 1000}),
}
times = {}
for name, (given, options) in jobs.items():
    blob = adit.encode(given, **options)
    works = lambda: adit.encode(given, threads=1, **options), lambda: adit.decode(blob, threads=1)
    times[name] = [min(timeit.repeat(work, number=1, repeat=7)) for work in works]
print(json.dumps(times))
"""


def start_up(folder: Path) -> None:
    """Print what a process takes that opens one picture."""
    runs = [
        [run_program(_OPEN.format(suffix), folder) for suffix in ("adit", "png")]
        for _ in range(_REPEATS)
    ]
    ours, png = (min(each) for each in zip(*runs, strict=True))
    row = ours.seconds, ours.seconds / png.seconds, ours.megabytes, png.megabytes
    columns = "Seconds", "Against numpy and PNG", "Peak MB", "With PNG"
    print_table("A process that opens and loads a grey photograph of 512 x 512", columns, [row])


def coders(folder: Path) -> None:
    """Print each coder's time with the library, over its time as numba compiles it here."""
    times = {"library": [], "numba": []}
    for way in [*times] * 2:
        times[way].append(json.loads(run_program(_CODERS, folder, ADIT_KERNELS=way).printed))
    rows = []
    for name in times["numba"][0]:
        library, numba = (np.min([run[name] for run in runs], axis=0) for runs in times.values())
        rows.append((name, *(library / numba)))
    print_table("Time with the library, against numba's", ("Coder", "Encode", "Decode"), rows)


def main() -> None:
    """Run the benchmark."""
    photos = load_images(argument_parser(__doc__).parse_args().corpus, "photos", PHOTOS)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.save(folder / "grey.npy", np.atleast_3d(next(iter(photos.values())))[:512, :512, 0])
        status = run_program(_SAVE, folder).printed
        require(status.startswith("precompiled"), f"the kernels are precompiled, not {status}")
        start_up(folder)
        coders(folder)


if __name__ == "__main__":
    main()

"""What the tests of the mask, tree and sparse coders share."""

import numpy as np


def mutations(payload, count, seed=0):
    """Yield copies of a payload with bytes changed, mostly near the header, or with a new tail."""
    random = np.random.default_rng(seed)
    for _ in range(count):
        changed = bytearray(payload)
        for _ in range(random.integers(1, 4)):
            reach = min(random.choice([8, len(changed)]), len(changed))
            changed[random.integers(reach)] = random.integers(256)
        if random.random() < 0.3:
            changed[random.integers(len(changed)) :] = bytes([random.choice([0, 255])] * 200)
        yield bytes(changed)

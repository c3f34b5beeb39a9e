"""Slow decoders for the coders that use rANS, written from the pages of docs/format alone."""

import importlib.resources
import itertools

import numpy as np

from shared_codec.container.fields import FieldReader
from tests.processes import ROOT


def unfold(number):
    return (number + 1) // 2 if number % 2 else -(number // 2)


def clamp(value, low, high):
    return min(max(value, low), high)


def wrapped(value):
    return (value + 2**31) % 2**32 - 2**31


def page(name):
    return (ROOT / "docs" / "format" / name).read_text(encoding="utf-8")


def first_and_extra(token):
    if token < 16:
        return token, 0
    extra = token // 4 - 2 if token < 24 else token - 18
    return (4 + token % 4 if token < 24 else 1) << extra, extra


def parameter_table():
    listed = page("rans.md").split("```text")[1].split("and 1 for")[0]
    return [*map(int, listed.replace(",", " ").split()), *[1] * 17]


class Stream:
    def __init__(self, data, count, defaults=None, largest=2**32 - 1, shift=lambda table: 0):
        self.states = np.frombuffer(data, "<u4", 8 << data[0], 1).tolist()
        self.words = iter(np.frombuffer(data, "<u2", offset=1 + 4 * len(self.states)).tolist())
        self.shift, self.tables, self.turn = shift, [[4096], parameter_table()], 0
        for table in range(2, count):
            default = self.tables[1] if defaults is None else defaults[table]
            possible = [first_and_extra(t)[0] << shift(table) <= largest for t in range(50)]
            kept = list(itertools.compress(default, possible))
            self.tables.append([4096 - sum(kept[1:]), *kept[1:]])
        table = 1
        while (header := self.read([1, 1]))[0]:
            table += header[0]
            roots = list(itertools.accumulate(map(unfold, self.read([1] * header[1]))))
            total = sum(root**2 for root in roots)
            room = 4096 - sum(0 < 4096 * root**2 < total for root in roots)
            shares = [root and max((root**2 * room + total // 2) // total, 1) for root in roots]
            shares[roots.index(max(roots))] += 4096 - sum(shares)
            self.tables[table] = shares
        self.turn = 0

    def read(self, tables):
        padded = [*tables, *[0] * (-len(tables) % 8)]
        groups = [self._group(padded[start : start + 8]) for start in range(0, len(padded), 8)]
        return [*itertools.chain(*groups)][: len(tables)]

    def _group(self, tables):
        lanes = [(self.turn + lane) % len(self.states) for lane in range(8)]
        self.turn, numbers, bits = self.turn + 8, [], []
        for lane, table in zip(lanes, tables, strict=True):
            high, slot = divmod(self.states[lane], 4096)
            token = 0
            while slot >= self.tables[table][token]:
                slot, token = slot - self.tables[table][token], token + 1
            self.states[lane] = self.tables[table][token] * high + slot
            first, extra = first_and_extra(token)
            numbers.append(first << self.shift(table))
            bits.append(extra + self.shift(table))
        for done in (0, 16):
            self._refill(lanes)
            for place, lane in enumerate(lanes):
                self.states[lane], raw = divmod(
                    self.states[lane], 2 ** clamp(bits[place] - done, 0, 16)
                )
                numbers[place] += raw << done
        self._refill(lanes)
        return numbers

    def _refill(self, lanes):
        for lane in lanes:
            if self.states[lane] < 2**16:
                self.states[lane] = self.states[lane] << 16 | next(self.words)


PARITIES = (0, 0), (1, 1), (0, 1), (1, 0)


def taps_of(band):
    name = ("centre", "beside", "below")[band - 1]
    row = next(line for line in page("fast.md").splitlines() if line.startswith(f"| {name} |"))
    return [tuple(map(int, tap.strip("()").split(","))) for tap in row.split("|")[2].split()]


class Fast:
    def __init__(self, payload, shape, skip):
        reader = FieldReader(payload)
        flags, self.lowest, self.top, self.bound = (reader.varint("") for _ in range(4))
        self.colour, self.matching, self.step = flags & 1, flags & 2, 2 * self.bound + 1
        self.shape, self.size = shape, min(self.top.bit_length() + 6, 24)
        self.order = [1, 0, *range(2, shape[1])] if self.colour else range(shape[1])
        self.skip = np.broadcast_to(False if skip is None else skip, shape)[:, self.order]
        self.values, self.errors = np.zeros((2, *shape), object)
        stored = importlib.resources.files("shared_codec.coders.fast") / "defaults.bin"
        half = np.frombuffer(stored.read_bytes(), "<i2").reshape(2, -1)[int(self.bound > 0)]
        self.defaults, tables = (
            half[:774].reshape(2, 3, 3, 43),
            half[774:].reshape(115, 50).tolist(),
        )
        largest = 2 * ((self.most(1) + self.bound) // self.step)
        linear = 19 + 4 * self.size, tables, largest, lambda table: max(table - 47 >> 2, 0)
        self.stream = Stream(
            reader.rest(), *((515, None, largest + 4) if self.matching else linear)
        )

    def most(self, channel):
        return 2 * self.top if self.colour and channel in (1, 2) else self.top

    def codes(self):
        frames, channels, height, width = self.shape
        levels = (min(height, width) - 1).bit_length()
        for frame, channel in np.ndindex(frames, channels):
            last, coarsest = self.most(channel) // 2, np.s_[:: 1 << levels, :: 1 << levels]
            self.errors[frame, channel][coarsest] = 64
            for row in self.values[frame, channel][coarsest]:
                for column, number in enumerate(self.stream.read([1] * len(row))):
                    row[column] = last = clamp(last + unfold(number), 0, self.most(channel))
        for level, band in itertools.product(reversed(range(levels)), (1, 2, 3)):
            self.band(level, band)
        values = self.values.astype(int)
        if self.colour:
            values[:, 1:3] = np.clip(values[:, 1:3] + values[:, :1] - self.top, 0, self.top)
        return values[:, self.order] + self.lowest

    def band(self, level, band):
        self.level, self.taps = np.s_[..., :: 1 << level, :: 1 << level], taps_of(band)
        frames, channels, height, width = self.values[self.level].shape
        rows, columns = range(PARITIES[band][0], height, 2), range(PARITIES[band][1], width, 2)
        roles = [channel if self.colour and channel < 3 else 0 for channel in range(channels)]
        weights = self.defaults[min(level, 1), roles, band - 1].tolist()
        code = self.match if self.matching else self.interpolate
        for frame in range(frames):
            if not self.matching and len(rows) * len(columns) >= 256:
                for indices, channel in itertools.product(
                    (range(31), range(31, 43)), range(channels)
                ):
                    self.change(weights[channel], indices, self.references(frame, channel))
            for y, channel in itertools.product(rows, range(channels)):
                places = [(frame, channel, y, x) for x in columns]
                steps = [code(place, weights[channel]) for place in places]
                tables = [
                    next(step) * (not self.skip[self.level][place])
                    for place, step in zip(places, steps, strict=True)
                ]
                for place, step, number in zip(
                    places, steps, self.stream.read(tables), strict=True
                ):
                    self.values[self.level][place], self.errors[self.level][place] = step.send(
                        number
                    )

    def references(self, frame, channel):
        planes = (frame, channel - 1), (frame, channel - 2), (frame - 1, channel)
        return [plane if min(plane) >= 0 else None for plane in planes]

    def change(self, weights, indices, references):
        lacking = [number for number, plane in enumerate(references) if plane is None]
        fixed = {0, 15, 20, 25, *(38 + n for n in lacking)}
        fixed |= {15 + 5 * n + tap for n in lacking for tap in range(5)}
        free = [index for index in indices if index not in fixed]
        if self.stream.read([1])[0]:
            for index, number in zip(free, self.stream.read([1] * len(free)), strict=True):
                weights[index] += unfold(number) * (2 if index > 30 else 1)
                if index < 30:
                    weights[index // 5 * 5 if index > 15 else 0] -= unfold(number)

    def at(self, array, plane, place, tap):
        if plane is None:
            return 0
        y, x = place[2] + tap[0], place[3] + tap[1]
        parity = (0, 0) if y < 0 else (y % 2, x % 2)
        band = array[self.level][plane][parity[0] :: 2, parity[1] :: 2]
        return band[clamp(y // 2, 0, len(band) - 1), clamp(x // 2, 0, band.shape[1] - 1)]

    def interpolate(self, place, w):
        """Yield the sample's table; then, given its number, its value and error."""
        plane, references, most = place[:2], self.references(*place[:2]), self.most(place[1])
        inputs = [self.at(self.values, plane, place, tap) for tap in self.taps]
        near = inputs[:4]
        for other, tap in itertools.product(references, [(0, 0), *self.taps[:4]]):
            inputs.append(self.at(self.values, other, place, tap))
        inputs.append(sum(near) - 2 * max(near) - 2 * min(near))
        inputs += [self.at(self.errors, plane, place, tap) for tap in self.taps[:7]]
        inputs += [self.at(self.errors, other, place, (0, 0)) for other in references]
        terms = [weight * each for weight, each in zip(w, inputs, strict=False)]
        prediction, s = clamp(wrapped(sum(terms[:31])), 0, 256 * most), self.step.bit_length() - 1
        by_spread = wrapped((max(near) - min(near)) * ((w[41] << s) // self.step)) >> s
        activity = wrapped(sum(terms[31:]) + by_spread)
        scale = clamp((wrapped(activity + 8 * w[42]) >> 5) + 4, 4, 2**self.size - 1)
        n = scale.bit_length() - 3
        rung = 4 * n + (scale >> n) - 4
        is_between = self.bound == 0 and rung < 24 and 64 <= prediction % 256 <= 191
        number = yield 2 if activity == 0 else rung + (3 if is_between else 27)
        steps = unfold(number) * (-1 if prediction % 256 >= 128 else 1)
        value = clamp((prediction + 128 >> 8) + steps * self.step, 0, most)
        error = 8 * abs(steps) if self.bound else abs(256 * value - prediction) >> 5
        yield value, activity >> 8 if self.skip[self.level][place] else error

    def match(self, place, _):
        taps = *self.taps[:4], (-2, 0), self.taps[5]
        *near, above, fifth = (self.at(self.values, place[:2], place, tap) for tap in taps)
        (a, b, c, d), spread = near, max(near) - min(near)
        hint = spread and min(1 + (3 * (spread.bit_length() - 1) >> 2), 7)
        if place[1]:
            hint = self.at(self.errors, (place[0], place[1] - 1), place, (0, 0))
        equalities = a == b, c == d, a == c, b == d, above == a, fifth == c
        pattern = sum(holds << bit for bit, holds in enumerate(equalities))
        number = yield 3 + 8 * pattern + hint if spread or hint else 2
        median = max(min(a, b), min(c, d)) + min(max(a, b), max(c, d)) + 1 >> 1
        missed = clamp(median + unfold(number - 4) * self.step, 0, self.most(place[1]))
        yield (
            near[number] if number < 4 else missed,
            min(number, 4) + sum(number >= n for n in (12, 40, 120)),
        )


def repeats(payload, shape):
    frames, channels, height, width = shape
    reader = FieldReader(payload)
    lowest, bits, count = (reader.varint("") for _ in range(3))
    stream, pixels, recent = Stream(reader.rest(), 21), [], width
    changes = [list(map(unfold, stream.read([2] * count))) for _ in range(channels)]
    colours = np.cumsum(changes, axis=0, dtype=int).T % 2**bits
    while len(pixels) < frames * height * width:
        sources = stream.read([3] * stream.read([1])[0])
        columns = stream.read([0 if source < 3 else 4 + (source > 3) for source in sources])
        lengths, runs = (
            stream.read([first + min(each, 3) for each in sources]) for first in (6, 10)
        )
        literals = stream.read([14 + (step > 0) for run in runs for step in range(run)])
        residuals = [stream.read([16] * literals.count(0))]
        for _ in range(1, channels):
            residuals.append(
                stream.read([17 + min(r.bit_length() + 1 >> 1, 3) for r in residuals[-1]])
            )
        literals, residuals = iter(literals), zip(*residuals, strict=True)
        for source, column, length, run in zip(sources, columns, lengths, runs, strict=True):
            for literal in itertools.islice(literals, run):
                left, above, corner = (
                    pixels[-back] if back <= len(pixels) else np.zeros(channels, int)
                    for back in (1, width, width + 1)
                )
                if literal == 0:
                    change = np.array(list(map(unfold, next(residuals))))
                    change[:3] = np.cumsum(change[:3])
                    guess = np.clip(left + above - corner, *np.sort([left, above], axis=0))
                    pixels.append((guess + change) % 2**bits)
                else:
                    pixels.append(above if literal == 1 else colours[literal - 2])
            recent = (source - 3) * width + unfold(column) if source >= 3 else recent
            for _ in range(length):
                pixels.append(pixels[-(width, 1, recent)[min(source, 2)]])
    return np.reshape(pixels, (frames, height, width, channels)).transpose(0, 3, 1, 2) + lowest


def contours(payload, shape):
    (height, width), stream, rows, above = shape, Stream(payload, 5), [], []
    while len(rows) < height:
        sizes, used = stream.read([1] * 3), 0
        modes, *runs = [iter(stream.read([2 + place] * size)) for place, size in enumerate(sizes)]
        while used < 2048 and len(rows) < height:
            edges, done, above = [], -1, [*above, width, width, width]
            while done < width:
                guide = next(n for n in range(len(edges) % 2, len(above), 2) if above[n] > done)
                mode, used = next(modes), used + 1
                if mode == 13:
                    done = above[guide + 1]
                elif mode < 13:
                    edges.append(done := above[guide] + unfold(mode))
                for _ in range(2 * (mode == 14)):
                    if done < width:
                        edges.append(done := done + 1 + next(runs[len(edges) % 2]))
            rows.append(np.searchsorted(above := edges, np.arange(width), "right") % 2 == 1)
    return np.array(rows)


def low_bits(payload, values, skip):
    reader, size = FieldReader(payload), 8 * values.itemsize
    shift, wide = divmod(reader.varint(""), 2)
    stream, result = Stream(reader.rest(), 259 if wide else 130), []
    all_bits = values.ravel().view(f"u{values.itemsize}").tolist()
    for start in range(0, len(all_bits), 1024):
        bits, skipped, tables = (
            all_bits[start : start + 1024],
            skip.ravel()[start : start + 1024],
            [],
        )
        for n, own in enumerate(bits):
            exponent = (own >> np.finfo(values.dtype).nmant) % 64 if values.dtype.kind == "f" else 0
            is_repeat = n > 0 and bits[n - 1] == own and not skipped[n - 1]
            tables.append(0 if skipped[n] else 2 + 2 * exponent + is_repeat)
        numbers = stream.read(tables)
        if wide:
            lows = stream.read(
                [t and (258 if high else t + 128) for t, high in zip(tables, numbers, strict=True)]
            )
            numbers = [high << 32 | low for high, low in zip(numbers, lows, strict=True)]
        for n, own in enumerate(bits):
            numbers[n] ^= numbers[n - 1] if tables[n] % 2 else 0
            result.append((own + (unfold(numbers[n]) << shift)) % 2**size)
    return np.array(result, f"u{values.itemsize}").view(values.dtype).reshape(values.shape)

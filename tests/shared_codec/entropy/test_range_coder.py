import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

from shared_codec.entropy import logistic
from shared_codec.entropy.range_coder import (
    CERTAIN,
    MAX_TOTAL,
    code_bit,
    code_uniform,
    exhausted,
    finish,
    is_exhausted,
    new_decoder,
    new_encoder,
)
from shared_codec.kernels.decorators import kernel


@kernel
def code_pairs(coder, probabilities, counts, bits, values):
    for index in range(len(bits)):
        bits[index] = code_bit(coder, probabilities[index], bits[index])
        values[index] = code_uniform(coder, counts[index], values[index])
        if exhausted(coder):
            return index
    return len(bits)


def random_symbols(seed, length, largest_count=MAX_TOTAL):
    random = np.random.default_rng(seed)
    probabilities = random.choice([1, 300, 20000, CERTAIN // 2, CERTAIN - 1], length)
    counts = np.minimum(random.choice([1, 2, 7, 1000, MAX_TOTAL], length), largest_count)
    bits = (random.integers(0, CERTAIN, length) < probabilities).astype(np.int64)
    return probabilities, counts, bits, random.integers(0, counts)


def encoded(symbols):
    encoder = new_encoder(8 * len(symbols[0]) + 8)
    code_pairs(encoder, *symbols)
    return finish(encoder)


@given(st.integers(0, 2**32), st.integers(0, 60))
def test_every_prefix_gives_a_prefix_of_the_symbols(seed, length):
    symbols = probabilities, counts, bits, values = random_symbols(seed, length)
    stream = encoded(symbols)
    for size in range(len(stream) + 1):
        got_bits, got_values = np.zeros_like(bits), np.zeros_like(values)
        decoder = new_decoder(stream[:size], complete=size == len(stream))
        done = code_pairs(decoder, probabilities, counts, got_bits, got_values)
        assert np.array_equal(got_bits[:done], bits[:done])
        assert np.array_equal(got_values[:done], values[:done])
    assert done == length


def test_size_is_the_entropy():
    symbols = probabilities, counts, bits, _ = random_symbols(1, 20000, largest_count=1000)
    chance = np.where(bits, probabilities, CERTAIN - probabilities) / CERTAIN
    ideal = (np.log2(counts) - np.log2(chance)).sum() / 8
    assert abs(len(encoded(symbols)) - ideal) < 3


def test_a_full_encoder_says_so():
    encoder = new_encoder(10)
    assert code_pairs(encoder, *random_symbols(2, 500)) < 500
    assert is_exhausted(encoder)


def test_squash_table_is_the_logistic_function():
    logits = (np.arange(len(logistic.SQUASH)) - len(logistic.SQUASH) / 2 + 0.5) / 64
    expected = np.clip(np.rint(CERTAIN * expit(logits)), 1, CERTAIN - 1)
    assert np.array_equal(logistic.SQUASH, expected)

"""From stored half-precision inputs to the scaled and disturbed ones that a training step sees."""

import numpy as np

from hypnobeat.jit import kernel


@kernel
def disturb_inputs(
    halves: np.ndarray,
    mean: np.ndarray,
    inverse_sd: np.ndarray,
    limit: np.float32,
    offsets: np.ndarray,
    factors: np.ndarray,
    kept: np.ndarray,
    x: np.ndarray,
) -> None:
    """Scale the inputs, given as the bits of half-precision numbers, and apply the offsets and dropouts."""
    epochs, stretches, inputs = halves.shape
    for epoch in range(epochs):
        for stretch in range(stretches):
            row = epoch * stretches + stretch
            for i in range(inputs):
                scaled = (half_to_single(halves[epoch, stretch, i]) - mean[i]) * inverse_sd[i]
                x[row, i] = (min(max(scaled, -limit), limit) + offsets[stretch, i]) * factors[stretch, i] * kept[row, i]


@kernel
def half_to_single(bits: np.uint16) -> np.float32:
    """Numba has no half precision. The fields move to their places, and the factor mends the exponent's bias."""
    moved = np.uint32((bits & 0x8000) << 16 | (bits & 0x7FFF) << 13)
    return moved.view(np.float32) * np.float32(2.0**112)

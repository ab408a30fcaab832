"""The reconstructed signals of section II B, computed from past readings only."""

import warnings

import numpy as np
import pywt

from forerun_models.base.arrays import Floats


def edge_filters(wavelet: str, levels: int, length: int) -> Floats:
    """One filter per band, (levels + 1, length), in the paper's order: A, B, C, D.

    A band's value at a time is the last sample of that band when only the `length` cells up to
    that time are decomposed. The transform is linear, so this is a fixed filter on those cells.
    Every training sample then has the same edge distortion as the one a forecast starts from, and
    the bands still add up to the signal.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Level value of", UserWarning)
        bands = pywt.mra(np.eye(length), wavelet, levels, transform="dwt", mode="symmetric")
    return np.array([band[:, -1] for band in bands], dtype=np.float64)

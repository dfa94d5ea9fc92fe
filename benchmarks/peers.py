"""The libraries that unsalt is compared with. Those that repair are handed the mask."""

import astroscrappy
import cv2
import numpy as np
from scipy import ndimage
from skimage.restoration import inpaint_biharmonic


def navier_stokes(noisy: np.ndarray, mask: np.ndarray) -> np.ndarray:
    return cv2.inpaint(noisy, mask.view(np.uint8), 3, cv2.INPAINT_NS)


def fsr_fast(noisy: np.ndarray, mask: np.ndarray) -> np.ndarray:
    restored = np.empty_like(noisy)
    cv2.xphoto.inpaint(noisy * ~mask, (~mask).view(np.uint8), restored, cv2.xphoto.INPAINT_FSR_FAST)
    return restored


def biharmonic(noisy: np.ndarray, mask: np.ndarray) -> np.ndarray:
    return (inpaint_biharmonic(noisy, mask) * 255).round().clip(0, 255)


def opencv_median(noisy: np.ndarray, mask: np.ndarray) -> np.ndarray:
    return np.where(mask, cv2.medianBlur(noisy, 5), noisy)


def scipy_median(noisy: np.ndarray, mask: np.ndarray) -> np.ndarray:
    return np.where(mask, ndimage.median_filter(noisy, 3), noisy)


def opencv_thresholded(noisy: np.ndarray, size: int, threshold: float) -> np.ndarray:
    """Replace a pixel that exceeds its median by a threshold, as ImageJ and TomoPy do."""
    median = cv2.medianBlur(noisy, size)
    above = cv2.compare(cv2.subtract(noisy, median), float(threshold), cv2.CMP_GT)
    return cv2.copyTo(median, above, noisy.copy())


def lacosmic(noisy: np.ndarray) -> np.ndarray:
    """astroscrappy with its default settings, which suit counts of one electron each."""
    mask, cleaned = astroscrappy.detect_cosmics(noisy.astype(np.float32))
    return np.where(mask, cleaned, noisy)

"""The libraries that unsalt is compared with. Each is handed the mask."""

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

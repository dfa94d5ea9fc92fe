"""FITS. Whatever is not filtered is copied byte for byte, and so are the headers' cards."""

from unsalt_service.files.fits.reading import opened, scan
from unsalt_service.files.fits.writing import save

__all__ = ["opened", "save", "scan"]

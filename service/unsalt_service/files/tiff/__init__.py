"""TIFF and BigTIFF, through tifffile. Each page is written as it was read, tag by tag."""

from unsalt_service.files.tiff.reading import opened, scan
from unsalt_service.files.tiff.writing import save, strip

__all__ = ["opened", "save", "scan", "strip"]

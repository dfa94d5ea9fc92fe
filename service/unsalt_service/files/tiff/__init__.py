"""TIFF and BigTIFF, through tifffile. Each page is written as it was read, tag by tag."""

from unsalt_service.files.tiff.reading import decode, scan, weigh
from unsalt_service.files.tiff.writing import encode

__all__ = ["decode", "encode", "scan", "weigh"]

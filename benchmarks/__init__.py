"""Measurements for the docs. Each command rewrites its own tables under `docs/`."""

"""The compiled search behind `auto`. Importing `kernel` loads numba, so do it only to search."""

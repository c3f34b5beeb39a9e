"""The file: header, records, checksums and limits. Never imports numba."""

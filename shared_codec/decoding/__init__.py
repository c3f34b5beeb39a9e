"""From the layers of a file to pixels or samples."""

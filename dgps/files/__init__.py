"""Reading and writing files: decompression, recognition by content, safe output."""

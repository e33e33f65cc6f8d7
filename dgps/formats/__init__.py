"""Codecs: bytes in, values out, and back. No file, socket or clock."""

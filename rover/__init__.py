"""The rover: live, on files, and the analyses of its results."""

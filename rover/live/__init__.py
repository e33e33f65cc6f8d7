"""The rover as a service: a receiver and a correction link in, tracks and a status page out."""

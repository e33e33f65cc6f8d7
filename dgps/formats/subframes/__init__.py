"""The navigation messages as the satellites send them, whichever receiver passed them on."""

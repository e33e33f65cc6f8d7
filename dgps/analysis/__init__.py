"""Studies that need neither a base nor a rover: orbit errors, site quality, time transfer."""

"""Camera events: when each picture was taken, and where the camera then was."""

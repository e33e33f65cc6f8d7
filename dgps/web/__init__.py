"""The style sheet and script that every service's status page is built from.

A page is a folder with `index.html`, which links `kit.css`, and a module script that imports
`./kit.js`. Serve it with `StatusServer(..., page=(KIT, folder))`.
"""

from pathlib import Path

KIT = Path(__file__).parent / "kit"

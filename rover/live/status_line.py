"""One line at the foot of a terminal, redrawn as the rover runs."""

import math
from collections.abc import Callable
from typing import Any

from dgps.links.service import every, on_stop

PERIOD_S = 0.5


def show_status_line(status: Callable[[], dict[str, Any]]) -> None:
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    def show() -> None:
        live.update(Text(status_line(status()), no_wrap=True, overflow="ellipsis"), refresh=True)

    console = Console(stderr=True)
    live = Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False)
    live.start()
    every(PERIOD_S, show)
    on_stop(live.stop)


def status_line(status: dict[str, Any]) -> str:
    fix = status["fix"]
    if fix is None:
        return f"none  {status['reason']}"
    kind = [status["mode"], status["carrier"]] if status["carrier"] != "none" else [status["mode"]]
    kind += ["(receiver)"] * (status["source"] == "receiver")
    kind += ["(base in doubt)"] * bool(status["base"]["warning"])
    sigma_m = math.hypot(*fix["sigma_enu_m"][:2])
    within = f"  ±{sigma_m:.2f} m" if math.isfinite(sigma_m) else ""
    line = (
        f"{' '.join(kind)}  {fix['time'][-8:]}  {fix['lat_deg']:z.7f} {fix['lon_deg']:z.7f} "
        f"{fix['height_m']:z.2f} m{within}  {fix['satellites']} sats"
    )
    return line if fix["age_s"] is None else f"{line}  age {fix['age_s']:z.1f} s"

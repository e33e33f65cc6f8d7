"""Wide-area DGPS: one stream of state-space corrections from a network's dual-frequency ranges."""

from base_station.network.wide_area.service import WideArea

__all__ = ["WideArea"]

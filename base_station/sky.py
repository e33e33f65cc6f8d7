from dgps.base.sky import Sky

__all__ = ["Sky"]

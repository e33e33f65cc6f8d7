from dgps.base.streams import Route, Sink, Streams

__all__ = ["Route", "Sink", "Streams"]

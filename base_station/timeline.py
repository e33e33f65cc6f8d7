from dgps.timeline import JUMP_NS, Timeline, spans

__all__ = ["JUMP_NS", "Timeline", "spans"]

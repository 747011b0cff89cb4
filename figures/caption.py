"""How a run stands, in words."""

from flockstep.protocol.public_json import ResultJson


def standing(summary: ResultJson) -> str:
    """Such as "synchronized from tick 693". Until a run has ended, its verdict may still change."""
    if not summary["ticks"] and summary["verdict"] != "failed":
        return "no ticks recorded"
    since = "" if summary["settled_at"] is None else f" from tick {summary['settled_at']:,}"
    note = {None: " so far; the run has not ended", "interrupted": "; the run was interrupted"}
    return f"{summary['verdict']}{since}{note.get(summary['ended'], '')}"

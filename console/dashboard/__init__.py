"""The live page. It runs in a process of its own, as a client of the coordinator.

launch → __main__ → server, guard          start the process, and let only the token's holder in
poller → frame, history, placement         one thread polls, and makes the frames that all tabs draw
page → graph_panel, plots, controls, text  one tab; `pending` carries out its commands
"""

from flockstep.console.dashboard.launch import serving

__all__ = ["serving"]

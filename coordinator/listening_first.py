"""Who may wait to hear a tick from its sources, before it sends its own message of that tick.

Such an agent passes on long frames without cutting them up. If all in a cycle waited so, none would send.
"""

from collections.abc import Mapping, Sequence

from flockstep.protocol.messages import MAX_WINDOW


def ticks_to_listen_first(sources: Mapping[str, Sequence[str]]) -> dict[str, int]:
    """For how many ticks of a window each may wait. `sources` has each agent's links in use.

    On a cycle, and behind one, it is the first tick alone. From then on each hop must gain a tick, or only
    one frame would be under way in the whole cycle.
    """
    listeners: dict[str, list[str]] = {name: [] for name in sources}
    for name, heard in sources.items():
        for source in heard:
            listeners[source].append(name)
    unheard = {name: len(heard) for name, heard in sources.items()}
    listen_first: dict[str, int] = {}
    for prompt in sorted(sources, key=lambda name: bool(sources[name])):
        # One that has not been reached by now has no source, or lies on or behind a cycle.
        ready = [] if prompt in listen_first else [prompt]
        listen_first.setdefault(prompt, 0)
        while ready:
            for listener in listeners[ready.pop()]:
                unheard[listener] -= 1
                if not unheard[listener] and listener not in listen_first:
                    listen_first[listener] = 1 if sources[prompt] else MAX_WINDOW
                    ready.append(listener)
    return listen_first

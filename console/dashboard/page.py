"""One tab: its parts, and the beat that brings them up to date."""

import itertools

from bokeh.document import Document
from bokeh.layouts import column
from bokeh.models.widgets import RadioButtonGroup

from flockstep.console.dashboard import style, text
from flockstep.console.dashboard.controls import Controls
from flockstep.console.dashboard.frame import Frame
from flockstep.console.dashboard.graph_panel import GraphPanel
from flockstep.console.dashboard.plan_view import PlanView
from flockstep.console.dashboard.plots import Plots
from flockstep.console.dashboard.poller import Poller

_REFRESH_MS = 100
_LAST = "last"


class Page:
    """One open tab."""

    def __init__(self, document: Document, poller: Poller) -> None:
        self._document, self._poller = document, poller
        self._drawn = Frame()
        self._picked: str | None = None
        self._serials = itertools.count()
        self._graph, self._plots = GraphPanel(self.pick), Plots(self._redraw)
        self._plan = PlanView(self.pick)
        self._fleet = column(self._graph.plot, sizing_mode="stretch_both", name="fleet")
        fixed = {"sizing_mode": None, "css_classes": ["small"], "visible": False}
        settings = style.styled(name="look", labels=["Graph", "Plan"], active=0, **fixed)
        self._look = RadioButtonGroup(**settings)
        self._look.on_change("active", lambda attr, old, new: self._redraw())
        self._controls = Controls(poller.connect)
        self._status, self._events, self._agent = map(style.panel, ("status", "events", "agent"))

    def attach(self) -> None:
        document, graph, plots, controls = self._document, self._graph, self._plots, self._controls
        document.template = style.asset("page.html")  # type: ignore[assignment]
        document.template_variables["css"] = style.asset("page.css")
        # Each part is a root of its own, placed by CSS, so that a change in one lays out no other.
        with document.models.freeze():
            for root in (
                *(self._status, self._events, self._agent, self._look, self._fleet, graph.legend),
                *(plots.outputs, plots.outputs_legend, plots.error, plots.error_legend, plots.choices),
                *(controls.clock, controls.forms, controls.notice),
            ):
                document.add_root(root)
        # A session is forgotten soon after its tab is lost, so page.html asks for a reload instead.
        document.config.update(reconnect_session=False, notify_connection_status=False)
        self._draw(self._drawn)
        document.add_periodic_callback(self._on_timer, _REFRESH_MS)

    def pick(self, name: str) -> None:
        self._picked = name
        self._controls.pick(name)
        self._redraw()

    def refresh(self) -> None:
        """Draw the newest frame if the browser has painted the last, so that a slow tab skips frames."""
        frame, ready = self._poller.frame, self._status.tags == self._events.tags
        if self._events.tags == [_LAST]:
            self._poller.leave(id(self))
            return
        self._poller.attend(id(self))
        if ready:
            self._poller.want(self._picked)
        if frame is not self._drawn and (ready or frame.over):
            self._draw(frame)
        else:
            self._controls.draw(self._drawn)

    def _on_timer(self) -> None:
        # Bokeh keeps a session for a while after its tab has closed.
        session = getattr(self._document.session_context, "session", None)
        if session is not None and session.connection_count:
            self.refresh()

    def _redraw(self) -> None:
        self._draw(self._poller.frame)

    def _draw(self, frame: Frame) -> None:
        self._drawn = frame
        self._document.title = "flockstep" if frame.fleet is None else f"{frame.name} – flockstep"
        self._status.text = text.status(frame)
        self._events.text = text.events(frame)
        self._agent.text = text.agent(frame, self._picked)
        self._controls.draw(frame)
        self._draw_fleet(frame)
        self._plots.draw(frame, self._picked)
        # page.html copies this mark from one panel to the other, once it has painted.
        self._status.tags = [_LAST if frame.over else next(self._serials)]

    def _draw_fleet(self, frame: Frame) -> None:
        if frame.fleet is not None and frame.fleet.outputs > 1 and not self._look.visible:
            self._look.update(visible=True, active=int(bool(frame.fleet.offsets)))
        # Swapped and not hidden, since Bokeh cannot set the ranges of a hidden plot.
        shown = self._plan if self._look.active == 1 else self._graph
        self._graph.draw(frame, self._picked)
        if shown is self._plan:
            self._plan.draw(frame, self._picked)
        self._fleet.children = [shown.plot]

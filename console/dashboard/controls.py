"""The buttons and forms that steer the run. The coordinator judges what is typed, as it does for `ctl`."""

from collections.abc import Callable
from functools import partial
from typing import Any

from bokeh.layouts import column, row
from bokeh.models import Column, Row
from bokeh.models.widgets import Button, Checkbox, RadioButtonGroup, Select, TextInput

from flockstep.common.errors import counted
from flockstep.console.dashboard import style, text
from flockstep.console.dashboard.frame import FleetView, Frame
from flockstep.console.dashboard.pending import PendingCommand, Request
from flockstep.coordinator.client import Client

_NOBODY = ""


class Controls:
    """The buttons and forms of one tab."""

    def __init__(self, connect: Callable[..., Client]) -> None:
        self._connect = connect
        self._frame = Frame()
        self._buttons: list[Button] = []
        self._commands: dict[Button, PendingCommand] = {}
        self.notice = style.panel("notice")

        self._pause = self._button("pause", "Pause", self._pause_or_resume, width=84)
        self._ticks = TextInput(**style.styled(name="ticks", value="1", width=64, sizing_mode=None))
        step = self._button("step", "Step", self._step, width=64)
        self.clock = row(self._pause, step, self._ticks, spacing=6, name="clock")

        self._new_id = TextInput(**style.styled(name="new_id", title="Id", placeholder="next number"))
        self._model = _select("model", "Model")
        self._listens_to = _select("listens_to", "Listens to")
        self._heard_by = _select("heard_by", "Heard by")
        self._leaver = _select("leaver", "Agent")
        self._bridge = _checkbox("bridge", "Bridge: its listeners take over its sources", active=True)
        self._force_leave = _checkbox("force_leave", "Force, even if it strands agents")
        self._source, self._listener = _select("source", "From"), _select("listener", "To, which listens")
        self._weight = TextInput(**style.styled(name="weight", title="Weight", value="1"))
        self._delay = TextInput(**style.styled(name="delay", title="Delay, s", placeholder="as it is"))
        self._loss = TextInput(**style.styled(name="loss", title="Loss, 0 to 1", placeholder="as it is"))
        self._force_unlink = _checkbox("force_unlink", "Force an unlink", align="center")
        self._disturbed = _select("disturbed", "Agent")
        self._w = TextInput(**style.styled(name="w"))
        self._disturbed.on_change("value", lambda attr, old, new: self._offer_disturbance())
        self._new_offset = TextInput(**style.styled(name="new_offset", title="Offset", placeholder="none"))
        self._moved, self._offset = _select("moved", "Agent"), TextInput(**style.styled(name="offset"))
        self._moved.on_change("value", lambda attr, old, new: self._offer_offset())
        forms = {
            "Add": _form(
                _pair(self._new_id, self._model),
                _pair(self._listens_to, self._heard_by, self._new_offset),
                self._button("add", "Add agent", self._add),
            ),
            "Remove": _form(
                self._leaver,
                self._bridge,
                self._force_leave,
                self._button("remove", "Remove agent", self._remove),
            ),
            "Link": _form(
                _pair(self._source, self._listener),
                _pair(self._weight, self._delay, self._loss),
                _pair(
                    self._button("link", "Link", self._link),
                    self._button("unlink", "Unlink", self._unlink),
                    self._force_unlink,
                ),
            ),
            "Move": _form(self._moved, self._offset, self._button("move", "Set offset", self._move)),
            "Disturb": _form(
                self._disturbed, self._w, self._button("disturb", "Set disturbance", self._disturb)
            ),
        }
        chooser = RadioButtonGroup(**style.styled(name="form", labels=list(forms), active=0))

        def show(attr: str, old: int, new: int) -> None:
            for place, form in enumerate(forms.values()):
                form.visible = place == new

        show("active", 0, 0)
        chooser.on_change("active", show)
        self.forms = column(chooser, *forms.values(), spacing=8, sizing_mode="stretch_width", name="forms")

    def draw(self, frame: Frame) -> None:
        before, self._frame = self._frame.fleet, frame
        if frame.fleet is not None and frame.fleet is not before:
            self._offer(frame.fleet, before)
        self._pause.label = "Resume" if frame.paused else "Pause"
        notices = {button: command.notice for button, command in self._commands.items()}
        pending = [button for button, notice in notices.items() if notice.kind == "pending"]
        for button in self._buttons:
            button.disabled = frame.fleet is None or frame.over or button in pending
        if notices:
            self.notice.text = text.notice(list(notices.values())[-1])

    def pick(self, name: str) -> None:
        """Aim the forms at an agent that was clicked. Two clicks name a link, first to second."""
        if self._listener.value != name:
            self._source.value = self._listener.value
        for select in (self._listens_to, self._leaver, self._listener, self._disturbed, self._moved):
            select.value = name

    def _offer(self, fleet: FleetView, before: FleetView | None) -> None:
        names = list(fleet.members)
        if before is None or self._listens_to.value == list(before.members)[-1]:
            # So that one click after another grows a chain.
            self._listens_to.value = names[-1]
        _fill(self._model, list(fleet.disturbances), fleet.members[names[-1]])
        _fill(self._heard_by, [_NOBODY, *names], _NOBODY)
        _fill(self._source, names, names[0])
        for select in (self._listens_to, self._leaver, self._listener, self._disturbed, self._moved):
            _fill(select, names, names[-1])

    def _offer_disturbance(self) -> None:
        if (fleet := self._frame.fleet) is not None and self._disturbed.value in fleet.members:
            name = self._disturbed.value
            count = fleet.own_disturbances.get(name, fleet.disturbances[fleet.members[name]])
            self._w.title = f"ω, {count} number{'s' * (count > 1)}" if count else "ω: this model has none"
            if len(_words(self._w.value)) != count:
                self._w.value = " ".join(["5"] * count)

    def _offer_offset(self) -> None:
        if (fleet := self._frame.fleet) is not None:
            self._offset.title = f"Offset, {counted(fleet.offset_size, 'number')}"
            if len(fleet.labels) == fleet.offset_size:
                self._offset.title = f"Offset: {', '.join(text.output_names(fleet))}"
            self._offset.value = text.offset(fleet, self._moved.value)

    def _button(self, name: str, label: str, request: Callable[[], Request], width: int = 0) -> Button:
        """A form's button fills its row. One with a `width` belongs to the clock, and is plainer."""
        size, kind = ({"width": width, "sizing_mode": None}, "default") if width else ({}, "primary")
        button = Button(**style.styled(name=name, label=label, button_type=kind, disabled=True, **size))

        def send() -> None:
            # Moved to the end, since the notice is about the latest command.
            self._commands.pop(button, None)
            self._commands[button] = PendingCommand(self._connect, request())
            self.draw(self._frame)

        button.on_click(send)
        self._buttons.append(button)
        return button

    def _pause_or_resume(self) -> Request:
        return Client.resume if self._frame.paused else Client.pause

    def _step(self) -> Request:
        typed = self._ticks.value.strip().replace(",", "") or "1"
        return partial(Client.step, ticks=int(typed) if typed.isdecimal() and len(typed) < 16 else typed)

    def _add(self) -> Request:
        name, model = self._new_id.value.strip(), self._model.value
        sources, listeners = [self._listens_to.value], [*filter(None, [self._heard_by.value])]
        offset = _words(self._new_offset.value) or None
        return partial(
            Client.add, id=name, model=model, listens_to=sources, heard_by=listeners, offset=offset
        )

    def _remove(self) -> Request:
        bridge, force = self._bridge.active, self._force_leave.active
        return partial(Client.remove, name=self._leaver.value, bridge=bridge, force=force)

    def _link(self) -> Request:
        source, listener, weight = self._source.value, self._listener.value, self._weight.value.strip() or 1
        delay, loss = (field.value.strip() or None for field in (self._delay, self._loss))
        return partial(Client.link, source=source, listener=listener, weight=weight, delay=delay, loss=loss)

    def _unlink(self) -> Request:
        force = self._force_unlink.active
        return partial(Client.unlink, source=self._source.value, listener=self._listener.value, force=force)

    def _move(self) -> Request:
        return partial(Client.formation, offsets={self._moved.value: _words(self._offset.value)})

    def _disturb(self) -> Request:
        return partial(Client.disturb, name=self._disturbed.value, w=_words(self._w.value))


def _select(name: str, title: str) -> Select:
    return Select(**style.styled(name=name, title=title))


def _checkbox(name: str, label: str, **options: Any) -> Checkbox:
    return Checkbox(**style.styled(name=name, label=label, **options))


def _pair(*widgets: Any) -> Row:
    return row(*widgets, spacing=8, sizing_mode="stretch_width")


def _form(*rows: Any) -> Column:
    return column(*rows, spacing=8, sizing_mode="stretch_width")


def _fill(select: Select, names: list[str], default: str) -> None:
    """Keeps the user's choice while it is still one."""
    select.update(options=[(name, name or "nobody") for name in names])
    if select.value not in names:
        select.value = default


def _words(typed: str) -> list[str]:
    return typed.strip("[] ").replace(",", " ").split()

"""What a recording's outputs and inputs are called in its figures."""

from flockstep.fleet.nearest import AXES
from flockstep.fleet.outputs import OutputLabel, in_common
from flockstep.recording.reader import Reader
from flockstep.scenario.outputs import written_outputs


class Signals:
    """A label for each output and input, which is empty where nothing names it.

    `error` and `distance` have the unit of those figures, where the outputs in them share one.
    """

    def __init__(self, reader: Reader) -> None:
        self.outputs = (
            written_outputs(reader.meta("scenario"), reader.outputs) or (OutputLabel(),) * reader.outputs
        )
        self.error, self.distance = in_common(self.outputs), in_common(self.outputs[:AXES])
        used = set(reader.agents.values())
        models = [
            keys.get("variables", {}).get("inputs") or [""] * plant.inputs
            for name, (keys, plant, _) in reader.models().items()
            if name in used
        ]
        # Unlike outputs, the inputs of different models need not mean the same.
        names = ({each[i] for each in models if i < len(each)} for i in range(reader.inputs))
        self.inputs = tuple(OutputLabel(each.pop() if len(each) == 1 else "") for each in names)

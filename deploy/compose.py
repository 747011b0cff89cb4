"""A Compose project for any scenario. Its services are the demo's, less the pacing and the dashboard."""

import json
from pathlib import Path
from typing import Any

import yaml

from flockstep.deploy import image, plan
from flockstep.deploy.bundle import Bundle, File
from flockstep.scenario import Spec

DEMO = Path(__file__).with_name("compose.yaml")

_DEMO_ONLY = ("FLOCKSTEP_RATE", "FLOCKSTEP_DASHBOARD", "FLOCKSTEP_DASHBOARD_HOST")
_HEADER = """\
# Written by `flockstep deploy compose`. `docker compose up` runs it to the end, or continues it.
# Any option of `flockstep coordinator` or `flockstep agent` can be set here as a FLOCKSTEP_* variable.
"""


def bundle(spec: Spec) -> Bundle:
    context = image.context()
    # Through JSON, so that no two services share a part.
    demo = json.loads(json.dumps(yaml.safe_load(DEMO.read_bytes())))
    keys, coordinator, agent = demo["services"]["keys"], demo["services"]["coordinator"], demo["x-agent"]
    for service in (keys, coordinator, agent):
        service["image"] = image.tag(context)
    keys["build"] = {"context": image.FOLDER, "args": keys["build"]["args"]}
    agent["restart"] = f"on-failure:{plan.restarts(spec)}" if plan.restarts(spec) else "no"

    ids = plan.agent_ids(spec)
    agents = {
        # Compose reads $ as the start of a variable, and $$ as itself.
        service: {"<<": agent, "command": ["agent", f"--id={name.replace('$', '$$')}"]}
        for service, name in zip(plan.distinct_slugs("agent", ids), ids, strict=True)
    }
    del coordinator["ports"]
    for variable in _DEMO_ONLY:
        del coordinator["environment"][variable]
    coordinator |= {"command": ["coordinator", f"/{plan.SCENARIO}"], "depends_on": list(agents)}
    ends = {"source": f"./{plan.SCENARIO}", "target": f"/{plan.SCENARIO}"}
    coordinator["volumes"].append({"type": "bind", **ends, "read_only": True})
    services = {"keys": keys, "coordinator": coordinator, **agents}
    project = {"x-agent": agent, "services": services, "volumes": {name: {} for name in demo["volumes"]}}
    text = yaml.dump(project, Dumper=_Dumper, sort_keys=False, width=110)
    scenario = File(plan.shared_files(spec)[plan.SCENARIO].encode())
    return {"compose.yaml": File((_HEADER + text).encode()), plan.SCENARIO: scenario, **context}


class _Dumper(yaml.SafeDumper):
    """A YAML writer for Compose. It writes `<<: *agent`, so that there is one place to change every agent."""

    def represent_data(self, data: Any) -> yaml.Node:
        if data == "<<":
            return yaml.ScalarNode("tag:yaml.org,2002:merge", data)
        return super().represent_data(data)

    def generate_anchor(self, node: yaml.Node) -> str:
        return "agent"

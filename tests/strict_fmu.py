"""FMUs around one C library, which holds its caller to the standard. Its traits are:

latch:    once x has passed 0.5, y is higher by 1 for good. No variable shows that
clock:    y rises by 1 at time events, each 0.1 s after the one before
tiny:     u and x have nominals of 1e-9, and it is far from linear at that size
own-step: it moves by 5 ms at each call
once:     it allows one instance in a process
forgets:  getting its state sets x to zero
bad-restore, bad-me, zero-nominal: deserializing crashes, model exchange fails, or its nominal is 0

These act while u > 5, or with `always` at every step:

aborts, exits, hangs, errs, fatal
discards: it discards long steps. With `goes-on` it needs no state set after that, and with `quits` it ends
unsure:   it discards its event indicator after long steps
"""

import re
import shutil
import subprocess
import tempfile
import zipfile
from functools import cache
from pathlib import Path

import fmpy
import pytest
from fmpy import fmi2, fmi3

SAVES = 'canGetAndSetFMUstate="true" canSerializeFMUstate="true"'
VARIES = 'canHandleVariableCommunicationStepSize="true"'
_SOURCE = Path(__file__).parent / "data" / "strict_fmu.c"
_IN_FMI_2 = {"Float64": "Real", "ContinuousStateDerivatives": "Derivatives", "State": "state", "Des": "DeS"}
_FMI_2 = """<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="Strict" guid="{traits}"
  numberOfEventIndicators="{indicators}">
{interfaces}{experiment}<ModelVariables>
<ScalarVariable name="u" valueReference="0" causality="input"><Real start="0" {nominal}/></ScalarVariable>
<ScalarVariable name="y" valueReference="1" causality="output"><Real unit="m" {nominal}/></ScalarVariable>
<ScalarVariable name="x" valueReference="2" initial="exact"><Real start="0" {nominal}/></ScalarVariable>
<ScalarVariable name="der(x)" valueReference="3"><Real derivative="3"/></ScalarVariable>
<ScalarVariable name="gain" valueReference="4" {fixed}><Real start="2" min="0" max="9"/></ScalarVariable>
<ScalarVariable name="motors" valueReference="0" {fixed}><Integer start="1"/></ScalarVariable>
<ScalarVariable name="reversed" valueReference="0" {fixed}><Boolean start="false"/></ScalarVariable>
<ScalarVariable name="label" valueReference="0" {fixed}><String start=""/></ScalarVariable>
</ModelVariables><ModelStructure><Derivatives><Unknown index="4"/></Derivatives></ModelStructure>
</fmiModelDescription>"""
_FMI_3 = """<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="3.0" modelName="Strict" instantiationToken="{traits}">
{interfaces}{experiment}<ModelVariables>
<Float64 name="u" valueReference="0" causality="input" start="0" {nominal}><Alias name="drive"/></Float64>
<Float64 name="y" valueReference="1" causality="output" unit="m" {nominal}><Alias name="place"/></Float64>
<Float64 name="x" valueReference="2" initial="exact" start="0" {nominal}></Float64>
<Float64 name="der(x)" valueReference="3" derivative="2"></Float64>
<Float64 name="gain" valueReference="4" {fixed} start="2"><Alias name="k"/></Float64>
<Float64 name="weights" valueReference="5" {fixed} start="1"><Dimension start="2"/></Float64>
</ModelVariables><ModelStructure><ContinuousStateDerivative valueReference="3"/>{indicator}</ModelStructure>
</fmiModelDescription>"""


def strict(folder, traits="", *, version=2, sides=("me", "cs"), flags=f"{SAVES} {VARIES}", step=None):
    flags += ' canBeInstantiatedOnlyOncePerProcess="true"' * ("once" in traits)
    if version == 3:
        flags = flags.replace("FMUstate", "FMUState") + ' needsCompletedIntegratorStep="true"'
    tags = ({"me": "ModelExchange", "cs": "CoSimulation"}[side] for side in sides)
    has_indicator = "latch" in traits or "unsure" in traits
    description = (_FMI_2 if version == 2 else _FMI_3).format(
        traits=traits,
        interfaces="".join(f'<{tag} modelIdentifier="Strict" {flags}/>' for tag in tags),
        experiment="" if step is None else f'<DefaultExperiment stepSize="{step}"/>',
        indicators=int(has_indicator),
        indicator='<EventIndicator valueReference="2"/>' * has_indicator,
        nominal='nominal="1e-9"' * ("tiny" in traits),
        fixed='causality="parameter" variability="fixed"',
    )
    platform = fmpy.platform if version == 2 else fmpy.platform_tuple
    with zipfile.ZipFile(path := folder / "Strict.fmu", "w") as archive:
        archive.writestr("modelDescription.xml", description)
        archive.writestr(f"binaries/{platform}/Strict{fmpy.sharedLibraryExtension}", _library())
    return path


@cache
def _library():
    """FMPy wants every function. One of FMI 3 is its namesake of FMI 2, and those that are left fail."""
    if (compiler := shutil.which("cc")) is None:
        pytest.skip("the strict FMU needs a C compiler, cc")
    source = _SOURCE.read_text()
    defined = set(re.findall(r"\b(fmi[23]\w+)\(", source))
    classes = fmi2.FMU2Model, fmi2.FMU2Slave, fmi3.FMU3Model, fmi3.FMU3Slave
    source += "int missing(void) { return ERROR; }\n"
    for name in {
        name for each in classes for name in dir(each) if name.startswith(("fmi2", "fmi3"))
    } - defined:
        twin = re.sub("(?<=FMU)State|Float64|ContinuousStateDerivatives|Des", lambda m: _IN_FMI_2[m[0]], name)
        twin = twin.replace("fmi3", "fmi2")
        source += f'void {name}(void) __attribute__((alias("{twin if twin in defined else "missing"}")));\n'
    with tempfile.TemporaryDirectory() as folder:
        command = [
            compiler,
            "-w",
            "-shared",
            "-fPIC",
            "-xc",
            "-",
            "-lm",
            "-o",
            library := Path(folder, "a.so"),
        ]
        subprocess.run(command, input=source, text=True, check=True)
        return library.read_bytes()

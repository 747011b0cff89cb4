"""Matrices as other tools write them. tests/data/from_tools holds what R and Octave wrote, and how."""

import io
import struct
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import savemat

from flockstep import Model, Scenario, ScenarioError

DATA = Path(__file__).parents[1] / "data"
TOOLS = DATA / "from_tools"
PLANT = {"A": [[1, 0.5, 0], [0, 1, 0.25], [0, 0, 0.5]], "B": [[0], [0.125], [1]], "C": [[1, 0, 0]]}


def read(**keys):
    scenario = Scenario(models={"m": PLANT | keys}, agents=2, graph="chain", dt=0.5)
    return scenario._spec.models["m"], scenario.warnings


def refused(**keys):
    with pytest.raises(ScenarioError) as caught:
        read(**keys)
    return str(caught.value)


@pytest.mark.parametrize("file", sorted(TOOLS.glob("*/*.csv")), ids=lambda file: file.stem)
def test_what_r_and_octave_write(file):
    key = file.stem[-1]
    system, warnings = read(**{key: {"file": file}})
    assert (getattr(system, key).tolist(), warnings) == (PLANT[key], ())


PANDAS = {
    "plain": lambda frame: frame.to_csv(),
    "bare": lambda frame: frame.to_csv(header=False, index=False),
    "european": lambda frame: frame.to_csv(sep=";", decimal=","),
    "tabs": lambda frame: frame.to_csv(sep="\t"),
    "named index": lambda frame: frame.to_csv(index_label="state"),
    "no index label": lambda frame: frame.to_csv(index_label=False),
    "from 1": lambda frame: frame.set_axis(frame.index + 1).to_csv(),
    "filtered": lambda frame: frame.set_axis(3 * frame.index + 2).to_csv(),
    "float index": lambda frame: frame.set_axis(frame.index / 2).to_csv(),
    "named columns": lambda frame: frame.add_prefix("x").to_csv(),
    "named rows": lambda frame: frame.add_prefix("x", axis=0).to_csv(),
    "reset": lambda frame: frame.reset_index().to_csv(index=False),
    "printed": lambda frame: frame.to_string(),
}


@pytest.mark.parametrize("how", PANDAS)
@pytest.mark.parametrize("key", "ABC")
def test_what_pandas_writes(write, how, key):
    file = write("m.csv", PANDAS[how](pd.DataFrame(np.array(PLANT[key], float))))
    system, warnings = read(**{key: {"file": file}})
    assert (getattr(system, key).tolist(), warnings) == (PLANT[key], ())


@pytest.mark.parametrize("options", [{}, {"delimiter": ",", "header": "a,b,c"}, {"fmt": "%g"}])
@pytest.mark.parametrize("key", "ABC")
def test_what_numpy_writes(tmp_path, options, key):
    np.savetxt(tmp_path / "m.txt", PLANT[key], **options)
    system, warnings = read(**{key: {"file": tmp_path / "m.txt"}})
    assert (getattr(system, key).tolist(), warnings) == (PLANT[key], ())


@pytest.mark.parametrize(
    ("key", "options"), [("A", "index"), ("A", "header"), ("B", "index"), ("C", "header")]
)
@pytest.mark.parametrize("kind", [float, int])
def test_the_shape_tells_numbering_from_numbers(write, key, options, kind):
    numbers = (8 * np.array(PLANT[key])).astype(kind)
    system, warnings = read(
        **{key: {"file": write("m.csv", pd.DataFrame(numbers).to_csv(**{options: False}))}}
    )
    assert (getattr(system, key).tolist(), warnings) == (numbers.tolist(), ())


def test_a_vector_and_a_zero_d_lose_their_numbering_too(write):
    D = write("D.csv", pd.DataFrame([[0.0, 0.0]]).to_csv(index=False))
    for options in ({}, {"index": False}, {"header": False}):
        x0 = write("x0.csv", pd.Series([4.0, 5.0, 6.0]).to_csv(**options))
        model = PLANT | {"B": np.eye(3, 2), "D": {"file": D}}
        scenario = Scenario(models={"m": model}, agents=[{"x0": {"file": x0}}], graph="chain")
        assert scenario._spec.agents[0].x0 == (4, 5, 6)


@settings(max_examples=150)
@given(
    st.sampled_from("BC"),
    st.integers(1, 4),
    st.integers(1, 3),
    st.lists(st.sampled_from([0, 1, 2, 3, 0.5, -1.25]), min_size=12, max_size=12),
    st.booleans(),
    st.booleans(),
    st.sampled_from([float, int]),
)
def test_no_table_of_pandas_is_misread_in_silence(tmp_path_factory, key, n, m, entries, index, header, kind):
    numbers = np.array(entries[: n * m]).astype(kind).reshape((n, m) if key == "B" else (m, n))
    file = tmp_path_factory.mktemp("tables") / "m.csv"
    pd.DataFrame(numbers).to_csv(file, index=index, header=header)
    plant = {"A": np.eye(n), "B": np.ones((n, 1)), "C": np.ones((1, n)), key: {"file": file}}
    try:
        system, warnings = read(**plant)
    except ScenarioError as error:
        assert "this is ambiguous: the first " in str(error)
    else:
        assert np.array_equal(getattr(system, key), numbers) or any("the first " in text for text in warnings)


def test_the_cases_from_trackers():
    assert read(B={"file": DATA / "cases/R-write-B.csv"})[0].B.tolist() == [[0], [0], [1]]
    system, (warning,) = read(C={"file": DATA / "cases/pandas-noindex-C.csv"})
    assert system.C.tolist() == [[1, 0, 0]]
    assert "line 1: the first row (0, 1, 2) may be a heading or part of C; it was taken for a" in warning
    message = refused(B={"file": DATA / "cases/pandas-noheader-B.csv"})
    assert "ambiguous: the first column (0, 1, 2) may be row numbers or part of B" in message


def test_numbers_that_happen_to_count_stay_numbers(write):
    two = {"A": {"file": write("A.csv", "0,1\n1,0\n")}, "B": [0, 1]}
    system, (warning,) = read(**two, C={"file": write("C.csv", "0,1\n2,0\n")})
    assert (system.A.tolist(), system.C.tolist()) == ([[0, 1], [1, 0]], [[0, 1], [2, 0]])
    assert "it was read as part of C" in warning and "write 0 as 0.0" in warning
    assert read(**two, C={"file": write("C.csv", "0.0,1\n2,0\n")})[1] == ()
    assert read(C={"file": write("C.csv", "1,2,3\n4,5,6\n")})[1] == ()


def test_a_model_from_python_reads_a_table_as_a_scenario_does(write):
    A = write("A.csv", pd.DataFrame(PLANT["A"]).to_csv(index=False))
    model = Model({"file": A}, pd.Series([0, 0.125, 1]), pd.DataFrame(PLANT["C"]))
    assert model._keys == PLANT | {"time": "discrete"}


@pytest.mark.parametrize("form", ["text", "v6", "v7"])
def test_octaves_variables_and_structs(form):
    def matrix(file, name=None):
        return read(B={"file": TOOLS / f"octave/{file}-{form}.mat", "name": name})[0].B.tolist()

    assert matrix("variables") == matrix("struct") == matrix("struct", "plant") == PLANT["B"]
    assert matrix("struct", "plant.B") == matrix("kinds", "fleet.plant.B") == PLANT["B"]
    assert matrix("kinds", "sparsely") == PLANT["A"]
    assert matrix("kinds", "swapped") == np.eye(3)[:, [1, 2, 0]].tolist()
    kinds = TOOLS / f"octave/kinds-{form}.mat"
    for name, expected in {
        "identity": [[1, 0], [0, 1]],
        "counting": [[1, 2, 3]],
        "truth": [[1, 0]],
        "small": [[1, 2], [3, 4]],
        "halved": [[0.5]],
    }.items():
        assert read(design={"Bp": {"file": kinds, "name": name}})[0].hints.Bp.tolist() == expected
    for name, expected in {
        "fleet": "Give one field as `name`. The fields are fleet.plant, fleet.several.",
        "fleet.plant.Q": "has no variable 'fleet.plant.Q'",
        "fleet.plant.tags": "as a cell",
        "fleet.several.A": "is no single struct",
        "plant": "A struct's field is named as in fleet.plant.",
    }.items():
        assert expected in refused(B={"file": kinds, "name": name})


@pytest.mark.parametrize(
    ("file", "expected"),
    [("object", "ssdata(sys)"), ("binary", "Octave's own binary format"), ("zipped", "Octave's -zip")],
)
def test_what_cannot_be_read_is_named(file, expected):
    message = refused(A={"file": TOOLS / f"octave/{file}.mat"})
    assert expected in message and "damaged" not in message


@pytest.mark.parametrize("form", ["text", "v6"])
def test_a_damaged_struct_is_read_or_refused(write, form):
    whole = (TOOLS / f"octave/struct-{form}.mat").read_bytes()
    outcomes = set()
    for position in np.random.default_rng(0).integers(128, len(whole), 150):
        file = write("m.mat", whole[:position] + b"\xf9" + whole[position + 1 :])
        try:
            outcomes.add(read(A={"file": file, "name": "plant.A"})[0].A.shape)
        except ScenarioError:
            outcomes.add("refused")
    assert outcomes == {(3, 3), "refused"}


def test_an_object_of_matlabs_is_named_and_hides_no_matrix(write):
    def element(code, data):
        return struct.pack("=II", code, len(data)) + data + bytes(-len(data) % 8)

    archive = io.BytesIO()
    savemat(archive, {"A": np.array(PLANT["A"])})
    names = b"".join(element(1, name) for name in (b"sys", b"MCOS", b"ss"))
    opaque = element(14, element(6, struct.pack("=II", 17, 0)) + names + element(14, b""))
    file = write("m.mat", archive.getvalue() + opaque)
    assert read(A={"file": file})[0].A.tolist() == PLANT["A"]
    message = refused(A={"file": file, "name": "sys"})
    assert "holds 'sys' as an object" in message and "ssdata(sys)" in message


def test_a_huge_field_is_not_unpacked_for_its_neighbour(write):
    archive = io.BytesIO()
    savemat(archive, {"s": {"big": sparse.csc_matrix((10**6, 2000)), "A": np.array(PLANT["A"])}})
    file = write("m.mat", archive.getvalue())
    assert read(A={"file": file, "name": "s.A"})[0].A.tolist() == PLANT["A"]
    assert "at most 1,000 rows" in refused(A={"file": file, "name": "s.big"})

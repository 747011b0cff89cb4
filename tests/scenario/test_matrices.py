import io

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from flockstep.scenario import load_spec

A = [[1, -0.5], [0.001, 1250.25]]


@pytest.fixture
def scenario(write):
    def path(A="[1 1; 0 1]", B="[0; 1]"):
        model = f"    A: {A}\n    B: {B}\n    C: [1 0]\n"
        return write("s.yaml", f"agents: 2\ngraph: ring\nmodels:\n  m:\n{model}")

    return path


@pytest.mark.parametrize(
    "text",
    [
        "[[1, -0.5], [1e-3, 1250.25]]",
        "[1 -0.5; 1e-3 1250.25]",
        "[1, -.5; 1e-3, 1250.25;]",
        "[1 -0.5\n        1E-3 1250.25]",
        "[1, -0.5\n        1e-3, 1250.25]",
        "[[1 -0.5], [1e-3 1250.25]]",
        '"[1 −0.5; 1e-3 1250.25];"',
        '"[1 1e-3; -0.5 1250.25]\'"',
        '"[[1. -0.5]\\n [0.001 1250.25]]"',
        "|\n      [1 ...\n       -0.5 % the first row\n       1e-3 1250.25]",
        "\n      - [1, -0.5]\n      - 1e-3 1250.25",
    ],
)
def test_written_forms(scenario, text):
    assert load_spec(scenario(A=text)).models["m"].A.tolist() == A


def test_a_flat_list_takes_the_shape_that_fits(spec_of):
    car = spec_of(model={"B": [0, 1], "C": [1, 0], "S": 1, "E": [1, 2], "G": 3, "Cm": [0, 1]}).models["car"]
    assert [part.shape for part in (car.B, car.C, car.E, car.G, car.Cm)] == [
        (2, 1), (1, 2), (2, 1), (1, 1), (1, 2),
    ]  # fmt: skip
    car = spec_of(model={"A": 1, "B": [1, 2], "C": [1, 2, 3]}).models["car"]
    assert (car.B.shape, car.C.shape) == ((1, 2), (3, 1))


def test_a_flat_gain_or_hint_is_one_row(spec_of):
    spec = spec_of(gains={"K": [1, 2], "H": "[1; 2]"}, model={"design": {"Gamma": [1, 2], "Dp": 0}})
    hints = spec.models["car"].hints
    assert (spec.gains.K.shape, spec.gains.H.shape) == ((1, 2), (2, 1))
    assert (hints.Gamma.shape, hints.Dp.shape) == ((1, 2), (1, 1))


@pytest.mark.parametrize(
    ("key", "value", "expected"),
    [
        ("A", [1, 1, 0, 1], "A must be square, but it is a flat list of 4"),
        ("A", [[1, 1], [0]], "row 2 has 1 entry, but row 1 has 2"),
        ("A", [[1, 1], 0], "row 2 has 1 entry"),
        ("A", [[1, True], [0, 1]], "found true (row 1, entry 2)"),
        ("A", [[1, 1], [float("inf"), 1]], "not a finite number (row 2, entry 1)"),
        ("A", [[[1]]], "found a list"),
        ("A", "[1 - 1; 0 1]", "'-' is not a number"),
        ("A", "[1/2 1; 0 1]", "without units or arithmetic"),
        ("A", "[1,,1; 0,1]", "'' is not a number"),
        ("A", "car.mat", "write {file: NAME}"),
        ("A", [], "no numbers"),
        ("A", np.eye(201).tolist(), "the limit is 200"),
        ("B", "[0,5 1,5; 0,5 1,5]", "decimal marks"),
        ("B", [[0, 1]], "B is 1×2, but it needs 2 rows (one per state of A). Transpose it."),
        ("C", [1, 0, 0], "needs 2 columns"),
        ("C", [0] * 1001, "at most 1,000"),
        ("C", {"file": "C.csv"}, "a file cannot be named here"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_matrices(fault_of, key, value, expected):
    fault = fault_of(model={key: value})
    assert fault.place == f"models.car.{key}" and expected in str(fault)


@pytest.mark.parametrize(
    "text",
    [
        "1,-0.5\n0.001,1250.25",
        "\ufeffState matrix 2024;\r\n\r\nx1;x2\r\n1;-0,5\r\n;\r\n0,001;1.250,25\r\n",
        "sep=;\n1;-0.5\n0.001;1250.25\n",
        "1\t-0,5\n1E-03\t1250,25\n",
        '"1","-0,5"\n"0,001","1250,25"\n',
        '1,-0.5,\n0.001,"1,250.25",\n',
        "# A\n   1.0e+00  -5.0e-01\n   1.0e-03   1.25025e+03\n",
        ",x,v\nx,1,-0.5\nv,0.001,1250.25\n",
        ",0,1\n0,1,-0.5\n1,0.001,1250.25\n",
    ],
)
def test_csv_forms(scenario, write, text):
    write("A.csv", text)
    assert load_spec(scenario(A="{file: A.csv}")).models["m"].A.tolist() == A


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1;1.500\n0;1\n", "line 1, models.m.B: '1.500' is ambiguous"),
        ("1;0,5\n0.25;1\n", "line 2, models.m.B: '0.25' has another decimal mark"),
        ("0\n1,5\n", "two columns, or one number with a decimal comma"),
        ("1.5,0\n,1\n", "line 2, models.m.B: this row has 1 number"),
        ("NaN,0.5\n0,1\n", "line 1, models.m.B: 'NaN' is not a finite number"),
        ("u2,u1\n1,0\n0,1\n", "headed out of order"),
        ("B\n", "holds no numbers"),
    ],
)
def test_doubtful_csv_is_refused(scenario, write, refusal, text, expected):
    write("B.csv", text)
    assert expected in refusal(scenario(B="{file: B.csv}"))


def test_one_column_with_decimal_commas_is_never_misread_silently(scenario, write):
    write("B.csv", "0,005\n0,1\n")
    assert load_spec(scenario(B="{file: B.csv}")).models["m"].B.tolist() == [[0.005], [0.1]]
    write("B.csv", "0,5\n2,5\n")
    (warning,) = load_spec(scenario(B="{file: B.csv}")).warnings
    assert "decimal comma; it was read as two" in warning


@pytest.mark.parametrize("suffix", [".mat", ".npz"])
def test_archives(scenario, tmp_path, refusal, suffix):
    variables = {"Ac": np.array(A), "B": np.array([[0], [3]], np.uint8), "Z": np.array([[1j]]), "T": "text"}
    path = tmp_path / f"m{suffix}"
    savemat(path, variables) if suffix == ".mat" else np.savez(path, **variables)
    m = load_spec(scenario(A=f"{{file: m{suffix}, name: Ac}}", B=f"{{file: .\\m{suffix}}}")).models["m"]
    assert (m.A.tolist(), m.B.tolist(), m.B.dtype) == (A, [[0], [3]], np.float64)
    assert "no variable 'A'. Did you mean `Ac`?" in refusal(scenario(A=f"{{file: m{suffix}}}"))
    for name in "ZT":
        assert f"holds '{name}'" in refusal(scenario(A=f"{{file: m{suffix}, name: {name}}}"))
    path.write_bytes(path.read_bytes()[:150])
    assert "is damaged" in refusal(scenario(A=f"{{file: m{suffix}, name: Ac}}"))


def test_sparse_and_huge_mat_variables(scenario, tmp_path, refusal):
    savemat(tmp_path / "m.mat", {"A": sparse.csc_matrix(A), "B": sparse.csc_matrix((10**6, 2000))})
    assert load_spec(scenario(A="{file: m.mat}")).models["m"].A.tolist() == A
    assert "at most 1,000 rows" in refusal(scenario(B="{file: m.mat}"))


def test_a_damaged_type_code_does_not_crash_the_reader(scenario, write, refusal):
    archive = io.BytesIO()
    savemat(archive, {"A": np.array(A)})
    doubles, damaged = (np.array([code, 32], "=u4").tobytes() for code in (9, 200))
    write("m.mat", archive.getvalue().replace(doubles, damaged))
    assert "is damaged" in refusal(scenario(A="{file: m.mat}"))


@pytest.mark.parametrize("options", [{"do_compression": True}, {"format": "4"}])
def test_mat_versions(scenario, tmp_path, options):
    savemat(tmp_path / "m.mat", {"first": 1.0, "A": np.array(A)}, **options)
    assert load_spec(scenario(A="{file: m.mat}")).models["m"].A.tolist() == A


def test_v73_says_how_to_save_again(scenario, write, refusal):
    write("m.mat", b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM".ljust(388, b"\0") + b"\x89HDF")
    assert "'-v7'" in refusal(scenario(A="{file: m.mat}"))


def test_an_npz_is_never_unpickled(scenario, write, refusal):
    archive = io.BytesIO()
    np.savez(archive, A=np.array(A, object))
    write("m.npz", archive.getvalue())
    assert "no .npz file of plain matrices" in refusal(scenario(A="{file: m.npz}"))

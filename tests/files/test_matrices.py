"""Target matrices from NumPy, MATLAB and spreadsheets."""

import random
import struct

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from rfsim.errors import InputError, InputWarning
from rfsim.files.matrices import list_arrays, read_array, read_matrix

from support import ROOT

MATRIX = np.array([[1.5 + 2j, -0.25, 1j], [0, 3 - 0.5j, -1j]])
TEXTS = [
    "1.5+2j,-0.25,1j\n0,3-0.5j,-1j",
    "1.5+2i,-0.25+0i,0+1i\n0+0i,3-0.5i,0-1i\n",
    "Target, 2 by 3\n\nin 1;in 2;in 3\n1,5+2i;−0,25;i\n0;3-0,5i;-i\n;;\n",
    "# saved\n (1.5e+00+2e0j)  (-2.5e-01+0j) (0+1j)\n (0+0j) (3-5e-1j) (0-1j)\n",
    "DFT of 3 inputs\n 1.5 + 2.0i  -0.25 + 0i  0 + 1i\n 0 + 0i  3.0 - 0.5i  0 - 1i\n",
    "1,5+2j -0,25 1j\n0 3-0,5j -1j",
    ",0,1,2\n0,(1.5+2j),(-0.25+0j),1j\n1,0j,(3-0.5j),-1j\n",
    "\ta\tb\tc\nout 1\t1.5 + j2\t-0.25\tj\nout 2\t0\t3-0.5*I\t-j\n",
    "2024-01-02 12:00\nRows,2\n! saved\n### 2 by 3\n1.5+2j,-0.25,1j\n0,3-0.5j,-1j",
    'sep=,\n"1,5+2j","-0,25",1j,\n0,"3-0,5j",-1j,\n',
]


@pytest.fixture
def read(tmp_path):
    def read(content, name="theta.CSV"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_matrix(tmp_path / name)

    return read


@pytest.mark.parametrize("content", TEXTS)
def test_text_forms(content, read):
    assert np.array_equal(read(content), MATRIX)


def test_plain_shapes(read):
    assert read("1,0\n0,1").tolist() == read("1 0\n0 1").tolist() == [[1, 0], [0, 1]]
    assert read("1+2j,4\n0, 3").tolist() == [[1 + 2j, 4], [0, 3]]
    assert read("gain\n1 + 2j\n3").tolist() == [[1 + 2j], [3]]
    assert read("1 234,5;2\n0,5;1").tolist() == [[1234.5, 2], [0.5, 1]]
    with pytest.warns(InputWarning, match="if it numbers the columns"):
        read("0,1,2\n0.5,1,1\n")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("\n", "empty"),
        ("1,2\n3", "line 2: 1 cells"),
        ("1,,2\n3,4,5", "line 1: cell 2 is empty"),
        ("x,2\n3,4", "line 1: 'x' is not a number"),
        ("#N/A,#N/A\n3,4", "line 1: '#N/A'"),
        ("####,2\n3,4", "line 1: '####'"),
        ("out 1,1,2\n3,4", "line 1: 'out 1' is not a number"),
        ("a,1\nb,x\nc,3", "is not a number"),
        ("1,2\nNaN,4", "line 2: 'nan' is not a finite"),
        ("0,5 -2j", "decimals or separate"),
        ("1,234\t2\n3\t4", "ambiguous"),
        ("(1,2) (3,4)", "not a number"),
        ("re,im\n1,2\n3,4", "parts of complex numbers"),
    ],
)
def test_text_refusals(content, cause, read):
    with pytest.raises(InputError, match=f"theta.CSV: .*{cause}"):
        read(content)


def test_matlab_objects_beside_the_matrix_are_passed_over(tmp_path):
    def element(kind, data):
        return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)

    def array(matlab_class, *parts):
        return element(14, element(6, struct.pack("=II", matlab_class, 0)) + b"".join(parts))

    nameless = array(9, element(5, struct.pack("=ii", 1, 8)), element(1, b""), element(2, bytes(8)))
    string = array(17, element(1, b"note"), element(1, b"MCOS"), element(1, b"string"), nameless)
    handle = array(16, element(5, struct.pack("=ii", 1, 1)), element(1, b"f"), nameless)
    scipy.io.savemat(path := tmp_path / "a.mat", {"theta": MATRIX})
    plain = path.read_bytes()
    for others in (string + string, handle):
        path.write_bytes(plain[:128] + others + plain[128:] + nameless)
        assert np.array_equal(read_matrix(path), MATRIX)


@pytest.mark.parametrize("kind", ["string", "tables", "time"])
def test_files_saved_by_matlab(kind):
    if not (path := ROOT.parent / "shared" / "public" / "matlab" / f"theta_{kind}_v7.mat").exists():
        pytest.skip("other people's files are not part of the project")
    assert np.array_equal(read_matrix(path, "theta"), np.eye(2, 3))


def test_binary_forms(tmp_path):
    with open(tmp_path / "a.NPY", "wb") as file:
        np.save(file, np.asfortranarray(MATRIX))
    np.savez_compressed(tmp_path / "a.npz", theta=MATRIX, hz=28e9)
    scipy.io.savemat(tmp_path / "a.mat", {"theta": MATRIX, "hz": 28e9, "note": "text"}, do_compression=True)
    scipy.io.savemat(tmp_path / "b.mat", {"other": np.eye(2), "theta": scipy.sparse.csc_matrix(MATRIX)})
    for name, variable in (("a.NPY", None), ("a.npz", None), ("a.mat", None), ("b.mat", "theta")):
        assert np.array_equal(read_matrix(tmp_path / name, variable), MATRIX)
    for variable in (None, "Theta"):
        with pytest.raises(InputError, match="other, theta"):
            read_matrix(tmp_path / "b.mat", variable)


def test_binary_refusals(read, tmp_path):
    for array, cause in ((np.array([[{}]]), "never loads"), (np.ones(3), "shape"), ([[np.nan]], "NaN")):
        np.save(tmp_path / "a.npy", array)
        with pytest.raises(InputError, match=cause):
            read_matrix(tmp_path / "a.npy")
    with open(tmp_path / "a.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<c16", "fortran_order": False, "shape": (10**6,) * 2}
        )
    with pytest.raises(InputError, match="limit"):
        read_matrix(tmp_path / "a.npy")
    with pytest.raises(InputError, match=r"v7\.3.*'-v7'"):
        read(b"MATLAB 7.3 MAT-file".ljust(512), "a.mat")
    for name in ("a.mat", "a.npy", "a.npz"):
        with pytest.raises(InputError, match="damaged"):
            read("1,2\n3,4\n", name)


@pytest.mark.filterwarnings("ignore::rfsim.errors.InputWarning")
def test_mutated_text_gives_a_matrix_or_an_input_error(read):
    rng = random.Random(0)
    for content in TEXTS * 60:
        at = rng.randrange(len(content))
        try:
            matrix = read(
                content[:at] + rng.choice(',;\t\n "#(j-e') + content[at + rng.choice([0, 1, 9, 99]) :]
            )
        except InputError:
            continue
        assert matrix.ndim == 2 and matrix.size and np.isfinite(matrix).all()


def test_arrays_of_any_shape_keep_their_nan(tmp_path):
    array = np.arange(24.0).reshape(2, 3, 4) * (1 + 2j)
    array[1, 2, 0] = np.nan
    np.save(tmp_path / "a.npy", array)
    np.savez(tmp_path / "a.npz", H=array, codes=np.arange(3), note="text")
    scipy.io.savemat(tmp_path / "a.mat", {"H": array, "codes": np.arange(3), "note": "text"})
    for name, variable in (("a.npy", None), ("a.npz", "H"), ("a.mat", "H")):
        assert np.array_equal(read_array(tmp_path / name, variable), array, equal_nan=True)
    assert list_arrays(tmp_path / "a.npy") == {"": (2, 3, 4)}
    assert list_arrays(tmp_path / "a.npz") == {"H": (2, 3, 4), "codes": (3,)}
    assert list_arrays(tmp_path / "a.mat") == {"H": (2, 3, 4), "codes": (1, 3)}


@pytest.mark.parametrize("compressed", [False, True])
def test_cell_arrays_and_structures_in_matlabs_notation(tmp_path, compressed):
    cells = np.empty((2, 2), object)
    for i, j in np.ndindex(2, 2):
        cells[i, j] = MATRIX * (10 * (i + 1) + j + 1)
    runs = np.array([(MATRIX,), (2 * MATRIX,)], [("Z", object)])
    held = {"Zs": cells, "link": {"note": "text", "all": cells}, "runs": runs}
    scipy.io.savemat(path := tmp_path / "a.mat", held, do_compression=compressed)
    for name, factor in {"Zs{2}": 21, "Zs{1, 2}": 12, "link.all{4}": 22, "runs(2).Z": 2}.items():
        assert np.array_equal(read_matrix(path, name), MATRIX * factor)
    assert all(read_array(path, name).shape == shape for name, shape in list_arrays(path).items())
    assert len(list_arrays(path)) == 10
    for name in (None, "Zs", "Zs{0}", "Zs{5}", "Zs{1}{1}", "link.note", "runs.Z", "Zs{1}x"):
        with pytest.raises(InputError, match=r"Zs\{1\}, Zs\{2\}"):
            read_matrix(path, name)


def test_a_wrong_type_in_a_matlab_file_does_not_reach_scipy(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", {"Z": np.eye(2)})
    sound = path.read_bytes()
    at = sound.rindex(bytes([9, 0, 0, 0, 32, 0, 0, 0]))
    for kind in (8, 14, 77):
        path.write_bytes(sound[:at] + bytes([kind]) + sound[at + 1 :])
        with pytest.raises(InputError, match="damaged"):
            read_array(path)

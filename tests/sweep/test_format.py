"""Format 1 is a promise: these tests may gain cases, but what they expect must never change."""

import hashlib
import json
import math
import struct

import numpy as np
import pytest

import fastepi as fe
from fastepi.model.model import spec_of
from fastepi.sweep.design import points_of
from fastepi.sweep.model_record import model_record, restored_spec
from tests.sweep.cases import contents

K = struct.pack("<3d", 1, 2, 3)
RECIPE = {
    "design": {"kind": "grid", "values": [["k", hashlib.sha256(K).hexdigest()]]},
    "t_span": [0.0, 1.0],
    "y0": {"x": 2.0},
    "outputs": {"names": ["final"], "t_eval": None, "quantiles": None, "summaries": {}},
    "solver": {
        "method": "auto",
        "rtol": 1e-6,
        "atol": None,
        "max_step": None,
        "first_step": None,
        "max_steps": 1e6,
    },
    "model": {
        "states": ["x"],
        "parameters": [["k", 1.0]],
        "infected": [],
        "equations": [2],
        "definitions": [],
        "flows": [],
        "region": [],
        "initial": [],
        "period": None,
        "jumps": [],
        "nodes": [["symbol", "k"], ["symbol", "x"], ["mul", 0, 1]],
    },
}
CODES = "success terminated not_finite blow_up step_underflow too_many_steps negative underflow"
FLAGS = {"flag_values": [*range(8), 255], "flag_meanings": f"{CODES} pending"}
# Name: dimensions, shape, chunk shape, data type, fill value and attributes.
ARRAYS = {
    "k": (["k"], [3], [3], "float64", "NaN", {"swept": "k", "position": 0}),
    "state": (["state"], [1], [1], "string", "", {}),
    "final": (["k", "state"], [3, 1], [2, 1], "float64", "NaN", {}),
    "status": (["k"], [3], [2], "uint8", 255, FLAGS),
}


def checksummed(data):
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ (0x82F63B78 * (crc & 1))
    return data + struct.pack("<I", crc ^ 0xFFFFFFFF)


def array_metadata(dims, shape, chunks, kind, fill, attributes):
    serializer = {"float64": {"name": "bytes", "configuration": {"endian": "little"}}}.get(
        kind, {"name": "vlen-utf8", "configuration": {}} if kind == "string" else {"name": "bytes"}
    )
    return {
        "zarr_format": 3,
        "node_type": "array",
        "dimension_names": dims,
        "shape": shape,
        "data_type": kind,
        "fill_value": fill,
        "attributes": attributes,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunks}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "codecs": [serializer, {"name": "crc32c"}],
    }


FIXED_CHUNKS = {
    "k/c/0": checksummed(K),
    "state/c/0": checksummed(struct.pack("<2I", 1, 1) + b"x"),
    "status/c/0": checksummed(b"\0\0"),
}


def test_a_new_store_has_the_documented_layout(tmp_path):
    model = fe.Model.from_equations({"x": "k*x"}, parameters={"k": 1})
    fe.sweep(model, {"k": [1, 2, 3]}, (0, 1), [2], store=tmp_path, piece_size=2)
    files = contents(tmp_path)
    attributes = json.loads(files.pop("zarr.json"))["attributes"]
    assert json.loads(attributes.pop("fastepi_recipe")) == RECIPE
    assert attributes == {"model": "model", "fastepi_format": 1, "fastepi_version": fe.__version__}
    for name, description in ARRAYS.items():
        assert (
            array_metadata(*description).items()
            <= json.loads(files.pop(f"{name}/zarr.json")).items()
        )
    first = files.pop("final/c/0/0")
    assert struct.unpack("<2d", first[:-4]) == pytest.approx([2 * math.e, 2 * math.e**2], rel=1e-5)
    assert files.keys() - FIXED_CHUNKS.keys() == {"final/c/1/0", "status/c/1"}
    assert FIXED_CHUNKS.items() <= files.items()


@pytest.mark.filterwarnings("ignore:.*consolidated metadata")
def test_a_store_written_from_the_documentation_opens_and_resumes(tmp_path):
    attributes = {"model": "growth", "fastepi_format": 1, "fastepi_version": "0.0.1"}
    attributes["fastepi_recipe"] = json.dumps(RECIPE)
    documents = {f"{name}/zarr.json": array_metadata(*parts) for name, parts in ARRAYS.items()}
    documents["zarr.json"] = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    files = {key: json.dumps(document).encode() for key, document in documents.items()}
    files |= FIXED_CHUNKS | {"final/c/0/0": checksummed(struct.pack("<2d", 5.4, 14.8))}
    for key, content in files.items():
        (tmp_path / key).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / key).write_bytes(content)

    with pytest.warns(UserWarning, match="1 of its 2 pieces"):
        partial = fe.open_sweep(tmp_path)
    np.testing.assert_array_equal(partial["final"].sel(state="x"), [5.4, 14.8, np.nan])
    with pytest.warns(UserWarning, match="begun by fastepi 0.0.1"):
        whole = fe.rerun_sweep(tmp_path, store=tmp_path)
    np.testing.assert_allclose(whole["final"][:, 0], [5.4, 14.8, 2 * math.e**3], rtol=1e-5)


# A stored seed must give these points for ever. They pin the generators; test_design checks them.
@pytest.mark.parametrize(
    ("kind", "last"),
    [
        ("random", [0.34730855380644654, 0.7923136664881042]),
        ("latin_hypercube", [0.9207891669590159, 0.20666982200048842]),
        ("sobol", [0.06167484434675974, 0.6485964784334076]),
        ("saltelli", [0.06167484434675974, 0.10620242536214242]),
    ],
)
def test_a_seed_always_gives_the_same_design(kind, last):
    design = getattr(fe.Design, kind)({"a": (0, 1), "b": (0, 1)}, 5000, seed=42)
    assert design.to_pandas().iloc[-1].tolist() == last


def test_a_large_latin_hypercube_too_keeps_its_points():
    design = fe.Design.latin_hypercube({"a": (0, 1)}, 10**8, seed=42)
    assert points_of(design).at(np.array([10**8 - 1]))["a"].tolist() == [0.19563826490722172]


def test_attractors_keep_their_codes():
    from fastepi.analysis.attractors.long_run import OUTCOMES

    assert OUTCOMES[:6] == ("equilibrium", "cycle", "aperiodic", "undecided", "diverged", "failed")


def test_a_model_with_every_feature_survives_its_record():
    model = fe.Model.from_flows(
        [(None, "S", "b"), ("S", "I", "force*S"), ("I", None, "g*I")],
        parameters={"b": fe.Table([0, 1], [1, 2]), "g": 0.1, "T": 1},
        definitions={"force": "(1 + cos(2*pi*t/T))*I"},
        infected=["I"],
        region="S + I <= 10",
        initial={"S": "1/g", "I": 1e-3},
        period="T",
        jumps=[fe.Jump([1], {"S": "S/2"}, every="T", until=9)],
    )
    spec = spec_of(model)
    record = json.loads(json.dumps(model_record(spec, spec.courses), allow_nan=False))
    assert vars(restored_spec(record, spec.name)) == vars(spec)

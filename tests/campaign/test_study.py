import inspect
import os
import unicodedata

import pytest

from skal import AugLagOptimizer, Categorical, Integer, Real, read_history
from skal._study import KEYS, read_study

STUDY = """\
# Größe zählt
objective = "3 * catalyst"
constraints = ["purity >= 0.95"]
random_state = 0

[bounds]
"Temp (°C)" = { low = 20, high = 120, step = 0.5 }
catalyst = { low = 0.01, high = 3, log = true }
ligand = [0, 3]
washes = { low = 1, high = 5, integer = true }
solvent = { choices = ["water", "éthanol"] }
"""
EXPECTED = {
    "objective": "3 * catalyst",
    "constraints": ["purity >= 0.95"],
    "random_state": 0,
    "bounds": {
        "Temp (°C)": Real(20, 120, step=0.5),
        "catalyst": Real(0.01, 3, log=True),
        "ligand": Real(0, 3),
        "washes": Integer(1, 5),
        "solvent": Categorical(["water", "éthanol"]),
    },
}


@pytest.fixture
def save(tmp_path):
    def save(content):
        path = tmp_path / "study.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.mark.parametrize(
    "content",
    [
        STUDY,
        *(STUDY.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"]),
        STUDY.replace("\n", "\r\n"),
        STUDY.replace("\n", "\r"),
        STUDY.replace(" ", "\xa0"),
        unicodedata.normalize("NFD", STUDY),
        STUDY.encode() + "# выход\n".encode("cp1251"),
    ],
    ids=range(10),
)
def test_every_way_of_saving_gives_the_same_study(save, content, tmp_path):
    assert read_study(save(content)) == EXPECTED | {"storage": str(tmp_path / "study.db")}


def test_a_western_code_page_is_read_and_announced(save):
    with pytest.warns(UnicodeWarning, match="cp1252"):
        assert read_study(save(STUDY.encode("cp1252")))["bounds"] == EXPECTED["bounds"]


@pytest.mark.parametrize(
    ("name", "page"),
    [("выход", "cp1251"), ("温度", "gbk"), ("温度", "cp932"), ("ciepło", "cp1250")],
)
def test_other_code_pages_are_not_guessed(save, name, page):
    with pytest.raises(ValueError, match=r"line 2 is not UTF-8.*Save it as UTF-8"):
        read_study(save(f'[bounds]\n"{name}" = [0, 1]'.encode(page)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("constraints", "constriants", "Did you mean 'constraints'"),
        ("objective", "Objective", "Did you mean 'objective'"),
        ("random_state", "seed", "Did you mean 'random_state'"),
        ("random_state = 0", "maximise = true", "Did you mean 'maximize'"),
        ("random_state = 0", "minimize = true", "minimised unless"),
        ("random_state = 0", 'maximize = "false"', "maximize must be true or false"),
        ("random_state = 0", "maximize = True", "line 4.*small letters"),
        ("random_state = 0", "max_evals = true", "max_evals must be a whole number"),
        ("high = 120", "hihg = 120", "'Temp \\(°C\\)'.*Did you mean 'high'"),
        ("low = 20", "min = 20", "Did you mean 'low'"),
        ("low = 20, ", "", "low is missing"),
        ("step = 0.5", "step = 0,5", "line 7.*with a point"),
        ("[0, 3]", "[0,5, 3]", "'ligand'.*decimal points"),
        ("[0, 3]", '["a", "b"]', "'ligand'.*choices"),
        ("[0, 3]", "[3, 0]", "'ligand'.*less than"),
        ("choices =", "log = true, choices =", "cannot go together"),
        ("ligand = [0, 3]", "max_evals = 50", r"Move it above \[bounds\]"),
        ("ligand", "ligand (mg)", "line 9.*quotation marks"),
        ('"3 * catalyst"', "“3 * catalyst”", "line 2.*straight"),
        ("3 * catalyst", "3 * catalist", "catalist"),
        ('["purity >= 0.95"]', '"purity >= 0.95"', "constraints must be a list"),
        (STUDY, "", r"no \[bounds\]"),
        (STUDY, "a = " + "[" * 5000, "nested too deeply"),
        (STUDY, "#" * 1_000_001, "limit of 1 MB"),
    ],
    ids=range(24),
)
def test_a_mistake_is_named(save, old, new, message):
    with pytest.raises(ValueError, match=f"study.toml: .*{message}"):
        read_study(save(STUDY.replace(old, new)))


def test_the_keys_are_the_constructors():
    assert set(KEYS) == set(inspect.signature(AugLagOptimizer).parameters)


def test_strategies_go_by_name(save):
    path = save('acquisition = "ey"\nsampler = "uniform"\nbounds = [[0, 1], [2, 3]]')
    optimizer = AugLagOptimizer.from_file(path)
    assert (optimizer.acquisition, optimizer.sampler) == ("ey", "uniform")
    assert 2 <= optimizer.ask()[1] <= 3


def test_storage_is_relative_to_the_study(save, tmp_path):
    path = save(f'storage = "runs.db"\n{STUDY}')
    assert read_study(os.path.relpath(path))["storage"].endswith(f"{tmp_path.name}/runs.db")


def test_read_history_judges_by_the_present_study_and_writes_nothing(save, tmp_path):
    path = save('constraints = ["purity >= 0.95"]\nbounds = { ph = [2, 12] }')
    assert len(read_history(path)) == 0
    assert not (tmp_path / "study.db").exists()
    AugLagOptimizer.from_file(path).tell({"ph": 4}, {"f": 1, "purity": 0.92})
    save('constraints = ["purity >= 0.9"]\nbounds = { ph = [2, 12] }')
    assert read_history(path)[0].valid
    assert not read_history(tmp_path / "study.db")[0].valid

import pytest
from hypothesis import given
from hypothesis import strategies as st

import risctl


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("settings") / "lab.yaml"

    def read(content, encoding="utf-8", load=risctl.load_scenario):
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return load(path)

    return read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_encodings_line_ends_and_letter_case(read, encoding):
    text = "# Café \N{EN DASH} “A”\r\nP_Max_dBm: 20 DBM\r\nPlacement: Random\r\nseed: 010\r\n"
    assert read(text, encoding) == risctl.Scenario(p_max_dbm=20, placement="random", seed=10)


def test_a_comment_in_a_cyrillic_or_japanese_code_page(read):
    assert read("# Опыт\nseed: 3\n", "cp866").seed == 3
    assert read("# 実験\nseed: 3\n", "shift_jis").seed == 3


@pytest.mark.parametrize("text", ["2.4e9", "2.4E+9", "2.4 GHz", "2400MHz", "'2.4 ghz'"])
def test_a_frequency_as_people_type_it(read, text):
    assert read(f"frequency_hz: {text}", load=risctl.load_hardware).frequency_hz == 2.4e9


@pytest.mark.parametrize("text", ["20", "20 dBm", "100 mW", "0.1 W", "\N{MINUS SIGN}10 dBW"])
def test_a_power_as_people_type_it(read, text):
    assert read(f"p_max_dbm: {text}").limits.p_max_cu_w == pytest.approx(0.1)


def test_anchors_and_merges_work(read):
    scenario = read("surface_m: &p [1, 2]\nbase_station_m: *p\n<<: {seed: 4}\n")
    assert (scenario.base_station_m, scenario.seed) == ((1, 2), 4)


BOMB = "a0: &a0 [x, x]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}, *a{i}]\n" for i in range(18)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed: 1\nmin_rte: 1\n", "line 2: unknown key 'min_rte'. Did you mean 'min_rate'"),
        ("seed: 1\n\nSeed: 2\n", "line 3: 'seed' is already set on line 1"),
        ("min_rate: .nan\n", "line 1: min_rate"),
        ("seed: 1\nmin_rate:", "line 2: 'min_rate' has no value"),
        ("min_rate: no\n", "line 1: min_rate"),
        ("min_rate: 0,3\n", "decimal point"),
        ("p_max_dbm: 3 GHz\n", "'GHz' is not a unit"),
        ("seed: 1\nelements: -4\n", "line 2: elements"),
        ("cellular_users: 30\n", "line 1: cellular_users.*placement: random"),
        ("surface_m: [1, 2\n", "line 2"),
        ("seed: 1\n\tarray: planar\n", "line 2"),
        ("seed: 1\n\x07\n", "line 2: remove the control character"),
        ("surface: discrete\n", "line 1: surface.*--surface"),
        ("seed: 1\ncu_positions_m: [[1, 2, 3]]\n", r"line 2.*a position is \[x, y\]"),
        ("seed: 1\n---\nseed: 2\n", "two documents"),
        ("- 1\n- 2\n", "key: value"),
        ("format_version: 2\n", "Upgrade risctl"),
        ("seed: !!python/object/apply:os.getpid []\n", "line 1: seed"),
        ("a: &a [*a]\n", "aliases"),
        pytest.param(BOMB, "aliases", id="alias bomb"),
        pytest.param("a: " + "[" * 100_000, "nest", id="deep"),
        pytest.param("#" * 3_000_000, "limit of 2 MB", id="huge"),
    ],
)
def test_a_fault_names_its_place(read, text, message):
    with pytest.raises(risctl.InputError, match=f"lab.yaml.*{message}"):
        read(text)


WORDS = [
    "seed",
    "surface_m",
    "min_rate",
    ": ",
    "\n",
    " ",
    "[",
    "]",
    "{",
    "&a",
    "*a",
    "<<",
    "1",
    "-",
]


@given(st.binary(max_size=30) | st.lists(st.sampled_from(WORDS), max_size=12).map("".join))
def test_anything_is_a_scenario_or_an_input_error(read, content):
    try:
        scenario = read(content)
    except risctl.InputError:
        return
    assert scenario == risctl.Scenario.parse(scenario.model_dump())

import pytest

# Table II of the paper: mW an element, for B = 1 to 10.
TABLE = {
    200: (5.970, 6.000, 6.060, 6.180, 6.420, 6.900, 7.860, 9.780, 13.620, 21.300),
    500: (2.406, 2.436, 2.496, 2.616, 2.856, 3.336, 4.296, 6.216, 10.056, 17.736),
    1000: (1.218, 1.248, 1.308, 1.428, 1.668, 2.148, 3.108, 5.028, 8.868, 16.548),
}


@pytest.mark.parametrize("elements", TABLE)
def test_power_matches_table_two(run_json, elements):
    for bits, expected_mw in enumerate(TABLE[elements], start=1):
        power = run_json("power", "--elements", elements, "--bits", bits)
        assert power["per_element_mw"] == pytest.approx(expected_mw, abs=0.0015)
        assert power["total_w"] == pytest.approx(elements * power["per_element_mw"] / 1e3)


def test_reproduce_gives_table_two(run, run_json):
    rows = run_json("reproduce", "power-table")["power-table"]["table"]
    expected = [cell for row in TABLE.values() for cell in row]
    assert [row["per_element_mw"] for row in rows] == pytest.approx(expected, abs=0.0015)
    assert "5.970" in run("reproduce", "power-table").stdout


def test_the_hardware_file_gives_the_constants_and_flags_override_it(run, run_json, tmp_path):
    (tmp_path / "h.yaml").write_text("panel: {rows: 2, columns: 5}\npower: {fpga_w: 500 mW}")
    power = run_json("power", "--hardware", "h.yaml")
    assert (power["elements"], power["bits"], power["fpga_w"]) == (10, 2, 0.5)
    assert power["dacs_w"] == pytest.approx(10 * (1.5e-5 * 4 + 9e-12 * 2 * 1e4))
    assert "M = 40 elements" in run("power", "--hardware", "h.yaml", "--elements", 40).stdout


@pytest.mark.parametrize("flag", ["--bits", "--elements"])
def test_zero_is_refused(run, flag):
    assert flag in run("power", flag, 0, status=2).stderr

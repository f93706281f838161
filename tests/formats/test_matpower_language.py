import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from lmpcast.engine.errors import InputError
from lmpcast.formats.cases.matpower import parse_case, read_fields
from tests.support.case_text import case_text


def x_after(text):
    return read_fields(text, "small.m").get("x")


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("50/3", [[50 / 3]]),
        ("[135/sqrt(3) 1]", [[135 / math.sqrt(3), 1]]),
        ("[Inf -Inf inf]", [[math.inf, -math.inf, math.inf]]),
        ("[1e3 1.E-2 .5 2. 1d2 +4]", [[1000, 0.01, 0.5, 2, 100, 4]]),
        ("[1 -2]", [[1, -2]]),
        ("[1 - 2]", [[-1]]),
        ("[1 - 2;\n1-2;\n1- 2;\n]", [[-1], [-1], [-1]]),
        ("[pi (1 -2) -pi]", [[math.pi, -1, -math.pi]]),
        ("[-2^2, 2^-1, 2^3^2, 1+2*3, 8/4/2, 2*-3]", [[-4, 0.5, 64, 7, 1, -6]]),
        ("1./[2 4]", [[0.5, 0.25]]),
        ("[1 2; 3 4]'", [[1, 3], [2, 4]]),
        ("[1:3 10:-5:0]", [[1, 2, 3, 10, 5, 0]]),
        ("0:0.1:0.3", [[0, 0.1, 0.2, 0.3]]),
        ("[1 2 3] > 1 & ~[0 0 1]", [[0, 1, 0]]),
        ("[ones(2, 1) zeros(2, length([5 6]))]", [[1, 0, 0], [1, 0, 0]]),
    ],
)
def test_expression_has_matlabs_value(expression, expected):
    assert_allclose(x_after(f"x = {expression};"), expected)


@pytest.mark.parametrize(
    "table",
    [
        "[1 2; 3 4]",
        "[\n1 2\n3 4\n]",
        "[\r\n1 2;\r\n3 4;\r\n]",
        "[\n1, 2,;\n3,4\n]",
        "[\n1 2; % it's 50% ]\n% 8 9;\n\n3 4 % 5\n]",
        "[\n1 2;\n%{\n8 9;\n  %{\n  %}\n8 9;\n%}\n3 4;\n]",
        "[\n1 2;\n%{ only a line comment\n3 4;\n]",
        "[\n1 ... 8 9\n2;\n3...\n4;\n]",
        "[\n1 2;;\n6/2 4;\n]",
        "[\n2/2 2;\n3 4;\n]",
    ],
)
def test_table_reads_the_same_however_it_is_laid_out(table):
    assert x_after(f"x = {table};").tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("statements", "expected"),
    [
        ("x(:, 2) = x(:, 2) / 2", [[1, 1], [3, 2]]),
        ("x(end, [1, end]) = [8 9]", [[1, 2], [8, 9]]),
        ("x(end + 1, :) = [5 6]", [[1, 2], [3, 4], [5, 6]]),
        ("x(1, :) = []", [[3, 4]]),
        ("x(x > 2) = 0", [[1, 2], [0, 0]]),
        ("x(find(x(:, 1) == 3), 2) = 0", [[1, 2], [3, 0]]),
        ("x = x(2:end)", [[3, 2, 4]]),
        ("x = size(x(:), 1)", [[4]]),
        ("y = x; y(1, 1) = 9", [[1, 2], [3, 4]]),
        ("a.b = 1; c = a; c.b = 2; x = a.b", [[1]]),
        ("define_constants; x = [PD RAMP_10 ANGMIN NCOST]", [[3, 18, 12, 4]]),
        ("[a,b,c,d,e,f,g,h,i,j,x] = idx_gen", [[22]]),
        ("[~,~,~,~,~,~,~,~,~,~,~,x] = idx_brch()", [[14]]),
        ("c = idx_dcline; x = c.LOSS0", [[16]]),
        ("x = 1; return\nx = 2", [[1]]),
    ],
)
def test_statement_is_applied(statements, expected):
    assert x_after(f"x = [1 2; 3 4];\n{statements}").tolist() == expected


@pytest.mark.parametrize(("switch", "expected"), [(1, 10), (2, 20), (3, 30)])
def test_only_the_chosen_branch_of_an_if_runs(switch, expected):
    text = f"k = {switch};\nif k == 1\n x = 10;\nelseif k <= 2, x = 20;\nelse\n x = 30;\nend"
    assert x_after(text).item() == expected


def test_branch_that_does_not_run_may_hold_anything():
    block = "for i = 1:3\n x(end) = unknown('end', s.if);\n if i, x = 2; else, x = 3; end\n end"
    assert x_after(f"x = 1; fixed = 0;\nif fixed\n{block}\nend\nx = x + 4;").item() == 5


def test_ohms_and_kilowatts_are_converted_by_the_statements_after_the_tables():
    conversions = """
        [PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
            VA, BASE_KV] = idx_bus;
        [F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
        volts = mpc.bus(1, BASE_KV) * 2e3;
        mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (volts^2 / (mpc.baseMVA * 1e6));
        mpc.bus(:, PD) = mpc.bus(:, PD) / 1e3 * sin(acos(0.6));
    end"""
    case = parse_case(case_text(after=conversions), "small.m")
    assert_allclose(case.branches.reactance, [0.025, 0.025])
    assert_allclose(case.buses.load, [0, 0.024, 0.048])


def test_nested_fields_are_kept():
    fields = read_fields(case_text("mpc.reserves.req = [60; 20];\nmpc.if.map = [1 -2];"), "small.m")
    assert fields.get("reserves.req").tolist() == [[60], [20]]
    assert fields.get("if.map").tolist() == [[1, -2]]
    assert fields.get("reserves.cost") is None


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("x = scale_load(2, x);", "'scale_load' is not a variable or a function"),
        ("disp('done')", "disp: only assignments"),
        ("for k = 1:2, x = k; end", "'for' blocks are not supported"),
        ("x = x * x;", "matrix '*' is not supported"),
        ("x(:, 1) = [1 2 3];", "cannot assign 1x3 values to 2x1 places"),
        ("y = x(3, 1);", "there is no row 3"),
        ("y = x(0, 1);", "0 is not a valid index"),
        ("y = x + [1 2 3];", "sizes 2x2 and 1x3"),
        ("y = [1 2; 3];", "y: row 2 has 1 columns, but the rows above have 2"),
        ("y = [1,,2;];", "expected a value, found ','"),
        ("y = [1.5.2 3;];", "expected a space or a comma"),
        ("y = [1 2\n3 4\n", "the file ends before the closing ']'"),
        ("y = 'open;", "no closing quote"),
        ("y = 1 2", "expected the end of the statement"),
        ("if 1\ny = 2;", "this 'if' has no 'end'"),
        ("%{\ny = 2;", "block comment is never closed"),
        ("end, x = 2;", "expected the end of the file after 'end'"),
        ("y = 1:1e12;", "more than 25,000,000 elements"),
        ("x(1e7, 1e7) = 1;", "more than 25,000,000 elements"),
        pytest.param("y = " + "(" * 5000, "nested too deeply", id="deep"),
    ],
)
def test_what_cannot_be_run_is_refused_with_its_line(statement, cause):
    with pytest.raises(InputError) as error:
        x_after(f"x = [1 2; 3 4];\n% a comment\n{statement}")
    assert str(error.value).startswith("small.m, line 3: ")
    assert cause in str(error.value)


PIECES = [*"()[]{},;:'\"=.+-*/^~& \n%", "...", "if ", "end", "mpc", ".bus", "0", "2", "NaN", "Inf"]


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.floats(0, 1), st.integers(0, 3), st.sampled_from(PIECES)), max_size=4))
def test_damaged_case_is_read_or_refused_but_never_crashes(edits):
    text = case_text("mpc.bus_name = {'a'; 'b'; 'c'};\nif 1, mpc.bus(2:end, 3) = [1; 2] / 2; end")
    for share, removed, piece in edits:
        at = int(share * len(text))
        text = text[:at] + piece + text[at + removed :]
    try:
        case = parse_case(text, "small.m")
    except InputError as error:
        assert str(error).startswith("small.m")
    else:
        assert np.isfinite(case.buses.load).all()

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pydcots import InputError
from pydcots.formats.tables.cells import cell_name
from pydcots.formats.tables.sheet import SizeLimits, read_sheet

CLEAN = "name,mw\nSüd,1234.5\nOst,0.25\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_sheet(path, "table", {"name", "mw"}, **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\n").replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        "name;mw\nSüd;1.234,5\nOst;0,25",
        "name;mw\nSüd;1\u00a0234,5\nOst;2,5E-01",
        'name,mw\nSüd,"1,234.5"\nOst,０．２５',
        "sep=|\n" + CLEAN.replace(",", "|"),
        "Demand by name in MW\n\n" + CLEAN,
        "MW;;\n;;\nname;mw;\nSüd;1234.5;\n;;\n  \nOst;0.25;\n;;\n",
        '# Exported: today\n,"MW ", NAME\n,-,\n,1234.5, Süd\n,.25, Ost\n',
        "# name,mw\nSüd,1234.5\nOst,0.25\n",
        f"```csv\n{CLEAN}```\n",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(read, content):
    sheet = read(content)
    assert sheet.texts(sheet.column("name")) == ("Süd", "Ost")
    assert sheet.numbers(sheet.column("mw")).tolist() == [1234.5, 0.25]
    assert not sheet.notes


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (CLEAN.encode("cp1252"), "Windows-1252"),
        (CLEAN + "Total,1234.75\n", "cell A4 says 'Total'"),
        (CLEAN + "Daily total (MWh):,1234.75\n", "cell A4 says 'Daily total"),
        (CLEAN + "#1 West,7\n", "is a comment, and is left out: row 4 ('#1 West')"),
        ("Exported,today\n" + CLEAN, "row 1 above it is passed over"),
    ],
)
def test_what_was_assumed_is_said(read, content, note):
    sheet = read(content)
    assert sheet.texts(0) == ("Süd", "Ost")
    assert note in sheet.notes[0]


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("mw\n0,95\n1,025\n", [0.95, 1.025]),
        ("mw\n1.025\n", [1.025]),
        ("name,mw\na,1.025\n", [1.025]),
        ("name;mw\na;1.025\nb;0,5\n", [1025, 0.5]),
        ("name;mw\n0,5;1,025\n", [1.025]),
        ('name,mw\na,"1,025"\nb,0.5\n', [1025, 0.5]),
    ],
)
def test_the_other_numbers_settle_what_a_mark_means(read, content, values):
    sheet = read(content)
    assert sheet.numbers(sheet.column("mw")).tolist() == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name;mw\na;1,025\n", r"cell B2 \(column 'mw'\): '1,025' may be 1.025 or 1025.* Write 1,0250 or 1025"),
        ("name;mw\na;1.025\n", "cell B2.*may be"),
        ('name,mw\n"1,5",1.025\n', "cell B2.*may be"),
        ("mw\n0.5\n0,5\n1.025\n", "cell A4.*may be"),
        ("name,mw\na,0,95\nb,1\n", "cell C2: '95' is beyond the last column.*semicolons"),
        ("Title\n\n,name,mw\n,a,1\n\n,b,n/a\n", "cell C6.*'n/a' is not a finite number"),
        ("mw\n1\n#DIV/0!\n", "cell A3"),
        ("mw\n1e999\n", "not a finite number"),
        ("mw\n1_0\n", "not a finite number"),
        ("name,mw\n,watts\na,1\n", "cell B2"),
        ("name,mw\na\n", "cell B2.*empty"),
        ("mw,MW\n1,2\n", "cell B1.*repeats"),
        ("\n,,\n", "is empty"),
        (b"PK\x03\x04\x14\x00", "is a workbook.*CSV UTF-8"),
        (b"\x89PNG\r\n\x1a\n\0\0", "is not text"),
    ],
)
def test_a_fault_names_its_cell(read, content, message):
    with pytest.raises(InputError, match=message):
        (sheet := read(content)).numbers(sheet.column("mw"))


def test_a_row_of_units_joins_the_header(read):
    assert read("name,mw,wind [MW]\n-,[kW],MW\na,1,2\n").header == ("name", "mw (kW)", "wind [MW]")


@pytest.mark.parametrize(
    ("content", "limit"),
    [
        ("name\n" + "a\n" * 101, "100 rows"),
        ("name,mw\n" + "a," * 21 + "\n", "20 columns"),
        ("name,mw\n" + "a\n" * 50 + "a," * 20, "1,000 cells"),
        ("name\n" + "a" * 1_000_000, "1 megabytes"),
    ],
    ids=range(4),
)
def test_a_table_past_a_limit_is_refused(read, content, limit):
    limits = SizeLimits(megabytes=1, rows=100, columns=20, cells=1000)
    with pytest.raises(InputError, match=f"too large: the limit is {limit}"):
        read(content, ragged=True, limits=limits)
    assert len(read("name\n" + "a\n" * 100, limits=limits).rows) == 100


def test_average_is_a_name_among_names_and_a_summary_among_times(read):
    assert read("name,mw\npeak,3\naverage,2\n").texts(0) == ("peak", "average")
    assert read("name,mw\n01:00,3\nTotal,3\nAverage,3\n").texts(0) == ("01:00",)


def test_a_list_may_have_no_header(read):
    assert read("a,1\nb,2,3\n", header_optional=True).rows == (("a", "1", ""), ("b", "2", "3"))
    assert read("name\na\n", header_optional=True).rows == (("a",),)


def test_ragged_rows_may_pass_the_header(read):
    sheet = read("name,mw\na,1\nb,2,3\n", ragged=True)
    assert (sheet.header, sheet.rows) == (("name", "mw", ""), (("a", "1", ""), ("b", "2", "3")))


def test_whole_numbers(read):
    assert read("mw\n12.0\n-3\n").whole_numbers(0).tolist() == [12, -3]
    with pytest.raises(InputError, match=r"cell A3.*not a whole number"):
        read("mw\n12\n12.5\n").whole_numbers(0)


def test_a_missing_file_is_an_input_error(tmp_path):
    with pytest.raises(InputError, match=r"Cannot read the table .*No such file"):
        read_sheet(tmp_path / "none.csv", "table", ())


def test_cells_are_named_as_in_a_spreadsheet():
    assert [cell_name(7, position) for position in (0, 25, 26, 701, 702)] == ["A7", "Z7", "AA7", "ZZ7", "AAA7"]


@given(st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=4), st.sampled_from([".", ".,", ",", ",.", ", "]))
def test_numbers_come_back_in_any_locale(tmp_path_factory, cents, marks):
    spell = str.maketrans({".": marks[0], ",": marks[1:]})
    path = tmp_path_factory.getbasetemp() / "locale.csv"
    path.write_text("name;mw\n" + "".join(f"a;{each / 100:,.2f}\n".translate(spell) for each in cents))
    assert read_sheet(path, "table", {"mw"}).numbers(1).tolist() == [each / 100 for each in cents]

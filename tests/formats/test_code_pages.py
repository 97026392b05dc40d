"""Tables that a spreadsheet saved in its country's code page."""

import pytest
from helpers import load_tables, write

import simroute
from simroute import InputError

NAMES = {
    "cp1252": "Røa Jõhvi Põõsaspea Zürich L’Haÿ",
    "cp1250": "Łódź Plzeň Fűzfa",
    "cp932": "東京 しぶや",
    "cp1251": "Москва",
    "gbk": "北京",
}


def tables(name, page):
    links, demand = f"from;to;time;capacity\r\n{name};b;1,5;9\r\n", f"o;d;flow\r\n{name};b;1\r\n"
    return links.encode(page), demand.encode(page)


@pytest.mark.parametrize("page", NAMES)
def test_a_code_page_is_refused_until_it_is_named(tmp_path, page):
    for name in NAMES[page].split():
        with pytest.raises(InputError, match=r"links\.csv, line 2: this is not UTF-8 text.*--encoding cp1252"):
            load_tables(tmp_path, *tables(name, page))
        assert load_tables(tmp_path, *tables(name, page), encoding=page).demand.pair_name(0) == f"{name} → b"


def test_bytes_that_the_named_code_page_lacks(tmp_path):
    with pytest.raises(InputError, match="line 2: this is not cp1252 text"):
        load_tables(tmp_path, *tables("Šťastná", "cp1250"), encoding="cp1252")


def test_a_scenario_file_names_the_code_page_and_leaves_unicode_alone(tmp_path):
    write(tmp_path, l_csv=tables("Plzeň", "cp1250")[0], d_csv=tables("Plzeň", "utf-8")[1])
    text = "[network]\nfile = 'l.csv'\nencoding = 'cp1250'\n[demand]\nfile = 'd.csv'\n"
    assert simroute.load(write(tmp_path, s_toml=text)).demand.pair_name(0) == "Plzeň → b"
    with pytest.raises(InputError, match="'czech' is unknown"):
        simroute.load(tmp_path / "s.toml", encoding="czech")
    with pytest.raises(InputError, match=r"s\.toml, line 1: .*Save it as UTF-8"):
        simroute.load(write(tmp_path, s_toml=f"name = 'Plzeň'\n{text}".encode("cp1250")))

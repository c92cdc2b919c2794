"""The reader of untrusted XML: its limits, its places, and its list of what was not read."""

import tracemalloc

import pytest

from cvagraph_core.problems import InputError
from cvagraph_storage.ore import vocabulary as words
from cvagraph_storage.ore import xml


@pytest.fixture
def written(tmp_path):
    def write(content):
        path = tmp_path / "input.xml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


REFUSALS = {
    "DOCTYPE": '<!DOCTYPE A [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]><A>&b;</A>',
    "DOCTYPE is refused": '<!DOCTYPE A [<!ENTITY a SYSTEM "other.txt">]><A>&a;</A>',
    "undefined entity": "<A>&a;</A>",
    "nested more than": "<A>" * 100_000,
    "text is longer": "<A>" + "x" * (xml.LONGEST_TEXT + 1) + "</A>",
    "attribute is longer": '<A b="' + "x" * 2000 + '"/>',
    "attributes": "<A " + " ".join(f'a{n}="1"' for n in range(50)) + "/>",
    "comment is longer": "<A><!--" + "x" * 2 * xml.LONGEST_MARKUP + "--></A>",
    "cut off": "<A><B>1</B>",
    "no element found": "",
    "encoding": '<?xml version="1.0" encoding="nonsense"?><A/>',
    "should hold A": "<B/>",
}


@pytest.mark.parametrize("reason", REFUSALS)
def test_a_file_beyond_a_limit_is_refused_with_its_line(written, reason):
    with pytest.raises(InputError, match=f"input.xml line 1.*{reason}"):
        xml.read_xml(written(REFUSALS[reason]), "A")


@pytest.mark.parametrize("limit", ["MOST_BYTES", "MOST_ELEMENTS", "MOST_RECORDS"])
def test_too_large_a_file_is_refused(written, monkeypatch, limit):
    monkeypatch.setattr(xml, limit, 10)
    with pytest.raises(InputError, match=r"larger than|more than 10 "):
        list(xml.stream_xml(written("<A>" + ("<B>" + "<C/>" * 11 + "</B>") * 11 + "</A>")))


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    for path in (tmp_path, tmp_path / "absent.xml"):
        with pytest.raises(InputError, match="no such file"):
            xml.read_xml(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_unicode_is_read(written, encoding):
    assert xml.read_xml(written("<A><B> Société </B></A>".encode(encoding))).need("B", str) == "Société"


def test_a_bad_value_is_reported_at_its_line(written):
    root = xml.read_xml(written('\n<?xml version="1.0"?>\n<A>\n<B>\n<C>NaN</C></B></A>'))
    with pytest.raises(InputError, match=r'^input.xml line 5, C: "NaN" is not a number'):
        root.need("B/C", words.number)


def test_whatever_was_neither_read_nor_waived_is_listed(written):
    lines = ['<Read unit="bp">1</Read>', "<Read>2</Read>", "<Waived><X>1</X></Waived>", "<Empty><X/></Empty>"]
    lines += ["<Other><X>1</X></Other>", "<List>3</List>"]
    root = xml.read_xml(written('<A xmlns:xsi="x">' + "\n".join(lines) + "</A>"))
    assert (root.get("Read", words.integer), root.get("Empty", str, "-"), root.all("List/X")) == (1, "-", [])
    root.waive("Waived")
    places = [(problem.row, problem.column) for problem in root.unread()]
    assert places == [(1, "Read"), (2, "Read"), (5, "Other"), (6, "List")]


def test_a_streamed_file_is_never_held_whole(written):
    path = written("<A>" + f"<B><C>{'x' * 2000}</C></B>\n" * 2000 + "</A>")
    tracemalloc.start()
    count = sum(1 for _ in xml.stream_xml(path))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 2000
    assert peak < path.stat().st_size / 3

import base64
import hashlib
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

import harness
from harness.report._page import Section
from harness.report._risk_chart import chart, curves
from harness.report._text import Table
from harness.report._views import View, page
from harness.sheets._csv import write_csv

NAMES = [
    "<script>document.title='run'</script>",
    "=1+1",
    "[bold]x[/red]",
    "\x1b[2Jclear",
    "$\\bad$",
    "<img src=x>",
]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data + " "


@pytest.fixture
def hostile(cli, make_frame):
    frame = make_frame()
    frame["group"] = frame["group"].map(lambda name: NAMES[int(name[1])])
    frame.to_parquet("t.parquet")
    return "domain=table", "domain.path=t.parquet", "units=groups", "out=o"


@pytest.fixture
def chromium(tmp_path):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("needs chromium on PATH")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync"
    flags += " --no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""

    def run(page, *options):
        command = [program, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", *options]
        return subprocess.run(
            [*command, Path(page).resolve().as_uri()], capture_output=True, text=True, timeout=120, check=True
        ).stdout

    return run


@pytest.mark.parametrize("task", [[], ["task=size", "task.labels=[500]", "task.repeats=1"]])
def test_names_stay_text_on_the_screen_and_in_the_page(cli, hostile, task):
    ran = cli(*hostile, *task)
    page = Page(Path("o/report.html").read_text())
    assert "\x1b" not in ran.out + page.text
    for name in NAMES:
        assert name.replace("\x1b", "\\x1b") in ran.out and name.replace("\x1b", "\\x1b") in page.text
    assert page.tags.count("script") == 1
    assert all(link.startswith("data:") for link in page.links)


def test_formulas_stay_text_in_csv_files_and_numbers_stay_numbers(tmp_path):
    names = ["=1+1", "+x", "@a", " -cmd", "-5", "007", None]
    write_csv(tmp_path / "t.csv", pd.DataFrame({"=name": pd.Categorical(names), "value": -1.5}))
    lines = (tmp_path / "t.csv").read_text().splitlines()
    assert lines == [
        "'=name,value",
        *(f"{name},-1.5" for name in ["'=1+1", "'+x", "'@a", "' -cmd", "-5", "007", ""]),
    ]


def test_in_chromium_the_report_leads_with_the_guarantee_and_runs_nothing(cli, hostile, chromium):
    cli(*hostile)
    dom = chromium("o/report.html", "--dump-dom")
    page = Page(dom)
    assert "<title>Gate certificate</title>" in dom and page.tags.count("script") == 1
    assert "img" not in page.tags
    order = [
        "Coverage",
        "With 90% confidence",
        "What it assumes",
        "Units",
        "What abstains",
        "Risk against",
        "Provenance",
    ]
    places = [page.text.index(heading) for heading in order]
    assert places == sorted(places)


@pytest.mark.parametrize("units", [20, "groups"])
def test_in_chromium_a_report_on_1000_groups_prints_on_a_few_pages(cli, chromium, units):
    cli("domain=synthetic", "domain.groups=1000", "domain.rows=20000", f"units={units}", "out=o")
    assert len(set(re.findall(r"\bg\d{3}\b", Page(Path("o/report.html").read_text()).text))) == 1000
    chromium("o/report.html", f"--print-to-pdf={Path('o.pdf').resolve()}")
    assert 2 <= len(re.findall(rb"/Type /Page\b", Path("o.pdf").read_bytes())) <= 8


def test_in_chromium_tables_sort_and_filter_and_no_other_script_runs(tmp_path, chromium):
    rows = [["unit 10", 1200], ["unit 2", None], ["unit 1", 95], ["other", -3], *[["z", None]] * 7]
    html = page(View("Title", "Lead.", sections=[Section("Units", [Table(["unit", "rows"], rows)])]))
    user = """
    const seen = [], headings = document.querySelectorAll("th button"), filter = document.querySelector("input");
    const look = () => seen.push([...document.querySelectorAll("tbody tr")]
        .filter(row => row.offsetHeight).map(row => row.cells[0].textContent).filter(name => name != "z").join());
    for (const column of [0, 1, 1]) { headings[column].click(); look(); }
    filter.value = "UNIT 1"; filter.dispatchEvent(new Event("input")); look();
    document.body.dataset.seen = seen.join(";");
    """
    allowed = base64.b64encode(hashlib.sha256(user.encode()).digest()).decode()
    html = html.replace("script-src", f"script-src 'sha256-{allowed}'")
    stranger = "<script>document.title = 'run'</script>"
    (tmp_path / "p.html").write_text(html.replace("</body>", f"<script>{user}</script>{stranger}</body>"))
    dom = chromium(tmp_path / "p.html", "--dump-dom")
    assert re.search(r'data-seen="(.*?)"', dom)[1].split(";") == [
        "other,unit 1,unit 2,unit 10",
        "other,unit 1,unit 10,unit 2",
        "unit 10,unit 1,other,unit 2",
        "unit 10,unit 1",
    ]
    assert "<title>Title</title>" in dom and "2 of 11 rows" in dom


def test_the_risk_chart_draws_only_what_a_campaigns_labels_support(make_frame):
    pool = make_frame(20_000, 2)
    truth = pool.pop("success")
    record = harness.Campaign(pool, units=1, budget=400).run(lambda rows: truth[rows.index])._record
    pooled, (own,) = curves(record)
    labels, errors = record.counts.served[0], record.counts.errors[0]
    assert own.known[record.ends[0]] and not own.known[labels < 30].any() and (labels < 30).any()
    at = record.ends[0]
    exact = stats.binomtest(int(errors[at]), int(labels[at])).proportion_ci()
    assert (pooled.low[at], pooled.high[at]) == pytest.approx(tuple(exact))
    assert all(re.fullmatch(r"\d*[05]%|\d?[02468]%", text) for _, text in chart(record)["y_ticks"])


def test_the_weakest_groups_come_first_after_the_served_errors_and_the_rest_are_folded(make_frame, tmp_path):
    frame = make_frame(8000, 40)
    frame.loc[frame["group"] == "g33", "success"] = 0
    html = harness.certify(frame, tau=0.8, units=1).report(tmp_path, errors_in=frame).read_text()
    in_sight = html.partition("<h2>Groups</h2>")[2].partition("<details>")[0]
    assert re.findall(r"<tr><td>(g\d+)", in_sight)[0] == "g33" and in_sight.count("<tr><td>") == 10
    assert html.index("Digest") < html.index("Served errors") < html.index("<h2>Groups</h2>")


def test_many_units_are_folded_with_the_lowest_bounds_in_sight(make_frame, tmp_path):
    certificate = harness.certify(make_frame(12_000, 40), tau=0.75, units="groups")
    in_sight = (
        certificate.report(tmp_path).read_text().partition("<h2>Units</h2>")[2].partition("<details")[0]
    )
    weakest = sorted(
        (unit for unit in certificate.units if unit.certified), key=lambda unit: unit.precision_bound
    )
    assert (
        re.findall(r"<tr><td>(g\d+)", in_sight) == [unit.name for unit in weakest[:10]] and len(weakest) > 10
    )


def test_a_run_below_min_coverage_has_a_report_that_says_so(cli):
    assert cli("domain=bfcl", "min_coverage=0.99", "out=o").status == 1
    html = Path("o/report.html").read_text()
    assert "below min_coverage" in html and 'class="lead good"' not in html

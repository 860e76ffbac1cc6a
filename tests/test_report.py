"""The report in a browser. Rank 0 drives it."""

import json
import shutil
from contextlib import contextmanager
from itertools import combinations

import numpy as np
import pytest
from plates import WORLD
from test_case_files import CASE
from test_command_line import solve

import hhj_dolfinx as hhj
from hhj_dolfinx.backend.parallel import on_root
from hhj_dolfinx.results.fields import FIELDS

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
pytestmark = pytest.mark.skipif(BROWSER is None, reason="needs Chromium")

COLUMNS = [[x, y] for x in (105, 105.3, 109) for y in (1, 1.2, 5)]
FLOOR = f"""units = {{ force = "kN", length = "m" }}
support = [
  {{ type = "simple", along = [[100, 0], [100, 6]] }},
  {{ type = "column", name = "C", at = {COLUMNS} }},
]
beam = [{{ name = "rib", along = [[100, 5], [109, 5]], EI = 1e4 }}]
load = [
  {{ type = "pressure", value = 6, case = "dead" }},
  {{ type = "pressure", value = "x - 100", case = "live" }},
]
[geometry]
outline = [[100, 0], [110, 0, 0.4], [110, 6], [100, 6]]
[section]
E = 3e7
nu = 0.2
thickness = "0.2 + y / 100"
[combinations]
ULS = {{ dead = 1.35, live = 1.5 }}
uplift = {{ dead = 0.9, live = -1 }}
[cuts]
strip = [[103, 0], [103, 6]]
"""


@contextmanager
def opened(path, **options):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=BROWSER)
        page, faults = browser.new_page(viewport={"width": 760, "height": 700}, **options), []
        page.on("pageerror", faults.append)
        page.on("console", lambda message: faults.append(message.text))
        page.on("dialog", faults.append)
        page.on("request", lambda x: x.url.startswith(("file:", "data:")) or faults.append(x.url))
        page.goto(path.as_uri())
        yield page
        browser.close()
    assert not faults


def point_at(page, across, down):
    """The place and the value under the pointer, at some fractions of the plan."""
    (plan := page.locator("#plan")).wait_for()
    box = plan.bounding_box()
    plan.hover(position={"x": across * box["width"], "y": down * box["height"]})
    return [float(page.locator("#readout").get_attribute(f"data-{x}")) for x in ("x", "y", "value")]


def labels(page):
    script = """(all) => all.map((x) =>
        [x.textContent, ...Object.values(x.getBoundingClientRect().toJSON())])"""
    found = page.eval_on_selector_all("#plan .label", script)
    for (_, x, y, w, h, *_), (_, a, b, c, d, *_) in combinations(found, 2):
        assert x + w <= a + 3 or a + c <= x + 3 or y + h <= b + 3 or b + d <= y + 3  # 3 is the halo
    return [text for text, *_ in found]


@pytest.mark.slow
def test_the_plan_agrees_with_the_solution(folder):
    results = solve(folder, FLOOR, "--tolerance", "0.1", "--no-proof")
    fields = [name for name in FIELDS if not name.startswith("slope")]

    def drive():
        read, seen = {}, {}
        with opened(folder / "out" / "report.html") as page:
            page.wait_for_selector("#plan image[href]")
            seen["whole"], before = labels(page), page.locator("#plan image").get_attribute("href")
            read["envelope", "w"] = point_at(page, 0.3, 0.4)
            page.select_option("#case", label="ULS")
            for field in fields:
                page.select_option("#field", label=FIELDS[field].title)
                read["ULS", field] = point_at(page, 0.3, 0.4)
            assert page.locator("#plan image").get_attribute("href") != before
            page.select_option("#case", label="live")
            page.select_option("#field", label=FIELDS["My"].title)
            left, right = (point_at(page, x, 0.45)[0] for x in (0.3, 0.4))
            across = 0.3 + 0.1 * (111.15 - left) / (right - left)  # in a curved cell
            read["live", "My"] = point_at(page, across, 0.45)
            seen["caption"] = page.inner_text("#caption")
            wide = point_at(page, 0.5, 0.7)[0] - point_at(page, 0.45, 0.7)[0]
            page.mouse.wheel(0, -1000)
            page.wait_for_timeout(500)
            read["dead", "My"] = (
                page.select_option("#case", label="dead"),
                point_at(page, 0.5, 0.7),
            )[1]
            seen["zoom"] = wide / (read["dead", "My"][0] - point_at(page, 0.45, 0.7)[0])
            page.check("#names")
            seen["near"], seen["diagrams"] = labels(page), page.locator("#diagrams svg").count()
            seen["pdf"] = page.pdf()[:4]
            seen["printed"] = page.locator("#printed figcaption").all_text_contents()
        with opened(folder / "out" / "report.html", java_script_enabled=False) as page:
            seen["text"] = page.inner_text("body")
        return read, seen

    read, seen = WORLD.bcast(on_root(WORLD, drive))
    solution = hhj.load(folder / "out" / "solution.npz")
    *at, value = read.pop(("envelope", "w"))
    assert value == pytest.approx(
        max((solution[x].at(at).w[0] for x in ("ULS", "uplift")), key=abs), rel=1e-3
    )
    for (case, field), (*at, value) in read.items():
        size = abs(solution[case].extremes(field).largest.regular.value)
        assert value == pytest.approx(getattr(solution[case].at(at), field)[0], abs=5e-4 * size), (
            field
        )
    assert read["live", "My"][0] > 110
    assert seen["zoom"] > 2
    assert [text[:10] for text in seen["printed"]] == ["Wood–Armer"] * 4
    assert (seen["caption"], seen["diagrams"], seen["pdf"]) == (
        "Bending moment My [kN·m/m] — live — column forces [kN]",
        5,
        b"%PDF",
    )
    columns = results["envelopes"]["combinations"]["columns"]["C"]
    assert f"{max(x['force']['max'] for x in columns):.4g}" in seen["whole"]
    assert any(text.startswith("C ") for text in seen["near"])
    assert all(x in seen["text"] for x in ("Wood–Armer moment along x, top [kN·m/m]", "C 9", "rib"))


@pytest.mark.serial
def test_names_stay_text_in_the_script(folder):
    name = json.dumps("</script><img src=x onerror=alert(1)><!--")
    text = CASE.replace("ULS", name).replace("tip =", f"{name} =").replace('"Büro"', name)
    solve(folder, f"{text}[cuts]\n{name} = [[1, 0], [1, 1]]\n")
    with opened(folder / "out" / "report.html") as page:
        page.check("#names")
        assert json.loads(name) in page.inner_text("#caption")
        assert json.loads(name) in page.inner_text("#diagrams")
        assert any(text.startswith("</script><img") for text in labels(page))
        assert not page.locator("img").count()


@pytest.mark.serial
@pytest.mark.slow
def test_notebooks_show_the_same_plan(tmp_path):
    square = hhj.Geometry([(0, 0), (1, 0), (1, 1), (0, 1)])
    plate = hhj.Plate(
        square,
        hhj.Isotropic(1e7, 0.3, 0.01, 100),
        hhj.SimplySupported("outline"),
        hhj.Pressure(1e-3),
    )
    found = hhj.buckling(plate, Nx=lambda x: -1 - x[1])
    shown = [plate, hhj.solve(plate), hhj.modes(plate, 1), found]
    (path := tmp_path / "a.html").write_text(
        '<meta charset="utf-8">' + "".join(x._repr_html_() for x in shown)
    )
    with opened(path) as page:
        model, _, mode, buckled = page.frames[1:]
        model.wait_for_selector("#plan .label")
        assert "pressure: 0.001" in labels(model)
        mode.frame_element().scroll_into_view_if_needed()
        x, y, w = point_at(mode, 0.45, 0.4)
        assert abs(w) == pytest.approx(2 * np.sin(np.pi * x) * np.sin(np.pi * y), rel=2e-3)
        buckled.frame_element().scroll_into_view_if_needed()
        buckled.select_option("#field", label="Given membrane force Nx")
        _, y, force = point_at(buckled, 0.45, 0.4)
        assert force == pytest.approx(-1 - y, rel=1e-3)

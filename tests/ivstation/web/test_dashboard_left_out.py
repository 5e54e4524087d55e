"""Left-out points on a curve's page, for today's fit and for stored ones."""

import sqlite3
from contextlib import closing

import pytest
from playwright.sync_api import expect

from ivstation.cli import run
from ivstation.formats.export import save_curves
from ivstation.service import Service
from ivstation.web import WebServer
from tests.support.clipped import clipped_diode

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("stored_with_indices", [True, False])
def test_crosses_mark_left_out_points_within_the_scale(tmp_path, browser, stored_with_indices):
    curve, plateau = clipped_diode()
    file, db = tmp_path / "clipped.csv", tmp_path / "archive.db"
    save_curves(curve, file)
    assert run(["import", str(file), "--db", str(db)]) == 0
    assert run(["reanalyze", "--db", str(db)]) == 0
    with closing(sqlite3.connect(db)) as sql, sql:
        (curve_id,) = sql.execute("SELECT id FROM curves").fetchone()
        if not stored_with_indices:  # as release 0.1.0 stored it
            sql.execute("UPDATE analyses SET result = json_remove(result, '$.left_out')")

    with (
        Service(db, mqtt_port=0) as service,
        WebServer(service, db, port=0) as web,
        closing(browser.new_page()) as page,
    ):
        page.goto(f"{web.url}/#/curve?id={curve_id}")
        for choice in (0, 1):
            expect(page.get_by_label("Fit shown")).to_contain_text("Current fit", timeout=60_000)
            page.get_by_label("Fit shown").select_option(index=choice)
            expect(page.locator(".legend")).to_contain_text("Left out: stray (1)", timeout=60_000)
            plot = page.locator(".plot")
            low, high = plot.evaluate("plot => plot.layout.yaxis2.range")
            crosses = plot.evaluate(
                "plot => plot.data.filter((t) => t.meta?.leftOut && t.yaxis).flatMap((t) => t.y)"
            )
            assert len(crosses) > len(plateau)
            assert -1 < low < min(crosses) < max(crosses) < high < 1
        assert page.get_by_text("found by repeating it").count() == (not stored_with_indices)

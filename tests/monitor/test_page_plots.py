"""The dashboard's plots, on three simulated hours."""

import dataclasses
import functools
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.dashboard import fact, numbers, stated, status_after
from tests.support.running import local_errors_m, process, simulated
from tests.support.servers import Receiver, free_port, running

TIME_PLOTS = ("errors", "accuracy", "offset", "detrended", "frequency", "bias-history", "tec")


@functools.cache
def stream():
    """Its first minute is noisy."""
    whole = simulated(duration_s=3 * 3600, interval_s=10, clock_jumps_per_hour=2)
    start = simulated(duration_s=60, interval_s=10, multipath=10)
    return dataclasses.replace(whole, bursts=start.bursts + whole.bursts[len(start.bursts) :])


@pytest.fixture(scope="module")
def epochs():
    results = process(stream().data, position=tuple(stream().positions_m[0]))
    assert results.of_kind("clock_jump")
    return results.epochs


@pytest.fixture(scope="module")
def port():
    port = free_port()
    options = f"--monitor={port}", f"--position={stated(stream())}", "--timeout=900"
    with Receiver() as receiver, running(receiver.address, *options):
        receiver.accept().send(stream().bursts)
        status_after(port, len(stream().bursts))
        yield port


def opened(context, port):
    page, complaints = context.new_page(), []
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(f"http://127.0.0.1:{port}/")
    expect(page.locator(".plot:not(.empty) .js-plotly-plot")).to_have_count(18)
    assert not complaints
    return page


def axis_range(page, plot, axis):
    return page.evaluate(f"document.querySelector('#{plot} .canvas').layout.{axis}axis.range")


def await_times(page, plot, first, last):
    page.wait_for_function(
        """([plot, wanted]) => document.querySelector(`#${plot} .canvas`).layout.xaxis.range
            .every((end, at) => end.slice(11).startsWith(wanted[at]))""",
        arg=[plot, [first, last]],
    )


def at_share(page, plot, share):
    """The point that lies so far along a plot's time axis."""
    page.locator(f"#{plot}").scroll_into_view_if_needed()
    box = page.locator(f"#{plot} .nsewdrag").bounding_box()
    return box["x"] + share * box["width"], box["y"] + box["height"] / 2


def test_scales_cursor_span_and_zoom(new_context, port, epochs):
    page = opened(new_context(plots=True), port)
    fixed = [epoch for epoch in epochs if epoch.fix]
    errors_m = local_errors_m([epoch.fix.position_m for epoch in fixed], stream().positions_m[0])

    # The first fixes are metres off, and do not set the scale unless that is asked for.
    worst_m = abs(errors_m).max()
    low_m, high_m = axis_range(page, "errors", "y")
    assert -0.5 * worst_m < low_m < errors_m[100:].min()
    assert errors_m[100:].max() < high_m < 0.5 * worst_m
    expect(page.locator("#errors-values")).to_contain_text("off the scale")
    page.get_by_label("Scale to outliers").check()
    page.wait_for_function(
        "most => document.querySelector('#errors .canvas').layout.yaxis.range"
        ".some(end => Math.abs(end) > most)",
        arg=worst_m,
    )

    # The clock is a number, and its trend and its jumps hide no nanoseconds even so.
    shown = fact(page, "Clock offset").inner_text()
    unit_s = {"ms": 1e-3, "µs": 1e-6}[shown[-2:]]
    assert numbers(shown)[0] * unit_s == pytest.approx(epochs[-1].clock.offset_s, abs=1e-9)
    assert np.ptp([epoch.clock.offset_s for epoch in epochs[100:]]) > 9e-4
    rests_ns = page.evaluate("document.querySelector('#detrended .canvas').data[0].y")
    assert 0.1 < np.std(rests_ns[100:]) < 5

    # One cursor gives every plot's values at its time.
    page.mouse.move(*at_share(page, "errors", 0.5))
    expect(page.locator("#errors-values")).to_contain_text(re.compile("^07:(29|30)"))
    time, *texts = page.locator("#errors-values span").all_inner_texts()
    hours, minutes, seconds = map(int, time.split(":"))
    epoch = epochs[((hours - 6) * 3600 + minutes * 60 + seconds) // 10]
    expected_m = local_errors_m([epoch.fix.position_m], stream().positions_m[0])[0]
    assert numbers(" ".join(texts)) == pytest.approx(expected_m, abs=0.002)
    assert numbers(page.locator("#offset-values").inner_text())[0] == pytest.approx(
        epoch.clock.offset_s * 1e6, abs=1e-3
    )
    for plot in TIME_PLOTS:
        expect(page.locator(f"#{plot} .cursor")).to_be_visible()
        expect(page.locator(f"#{plot}-values")).to_contain_text(re.compile("^07:(29|30)"))

    # A span and a zoom hold for all of them, until a double click.
    page.get_by_role("button", name="1 h").click()
    for plot in TIME_PLOTS:
        await_times(page, plot, "07:59:50", "08:59:50")
    page.mouse.move(*at_share(page, "errors", 0.26))
    page.mouse.down()
    page.mouse.move(*at_share(page, "errors", 0.51), steps=4)
    page.mouse.up()
    for plot in TIME_PLOTS:
        await_times(page, plot, "08:15", "08:30")
    page.mouse.dblclick(*at_share(page, "errors", 0.5))
    await_times(page, "errors", "07:59:50", "08:59:50")
    expect(page.get_by_role("button", name="Reset zoom")).to_be_disabled()


def test_each_bias_has_a_history_on_a_phone(new_context, port):
    phone = {"viewport": {"width": 375, "height": 700}, "has_touch": True, "is_mobile": True}
    page = opened(new_context(plots=True, **phone), port)
    biases = [each for each in status_after(port, 0)["biases"] if each["applied"]]
    assert len(biases) > 5
    for each in biases:
        expect(page.locator("#bias-history-values")).to_contain_text(each["satellite"])
    name = "{satellite} {signal}".format(**biases[0])
    page.get_by_label("Satellite", exact=True).select_option(name)
    expect(page.locator("#bias-history-values")).to_contain_text("plus sigma")
    bias_m, sigma_m = biases[0]["bias_m"], biases[0]["sigma_m"]
    assert numbers(page.locator("#bias-history-values").inner_text().replace(name, " "))[
        :3
    ] == pytest.approx([bias_m, bias_m - sigma_m, bias_m + sigma_m], abs=0.03)

    page.touchscreen.tap(*at_share(page, "bias-history", 0.5))
    expect(page.locator("#errors-values")).to_contain_text(re.compile("^07:(29|30)"))
    expect(page.get_by_label("Drag to zoom")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 375

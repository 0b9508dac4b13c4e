"""How quickly the page of `flowsheet explore` answers, measured inside a real browser.

    python benchmarks/explore.py [--conduits 500]

On BSM1, the time runs from Enter in a tank's air to the frame that shows its new ammonium, with the key figures. Each
change comes when the charts of the one before are drawn. On the map of a generated network, a step of a pan is timed to
the next frame, and a click to the frame that shows the unit. It needs chromium and chromedriver.
"""

import argparse
import statistics
import sys
import tempfile
from pathlib import Path

from large_network import generate
from selenium.webdriver import ActionChains

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from exploring import Page, serving

AIR = [120, 60, 240, 30, 100, 180, 45, 150, 75, 200]
CLICKS = 10
PAN_STEPS = 30
STOPWATCH = """
const [type, selector] = arguments;
const read = () => document.querySelector(selector)?.textContent;
window.times = [];
document.addEventListener(type, async (event) => {
  if ((event.key ?? "Enter") !== "Enter" || (type === "pointermove" && !event.buttons)) return;
  const before = read();
  const own = window.times;
  do await new Promise(requestAnimationFrame); while (type !== "pointermove" && read() === before);
  await new Promise((painted) => setTimeout(painted));
  own.push(performance.now() - event.timeStamp);
}, { capture: true, signal: (window.watch?.abort(), (window.watch = new AbortController()).signal) });
"""


def times(page):
    return page.driver.execute_script("return window.times")


def show(title, page):
    found = times(page)
    print(f"{title}: median {statistics.median(found):.0f} ms, slowest {max(found):.0f} ms, of {len(found)}")


def time_changes(page):
    with serving("bsm1") as address:
        page.open(address)
        page.choose("tank5")
        page.driver.execute_script(STOPWATCH, "keydown", 'tr[data-name="tank5.S_NH"]')
        for count, air in enumerate(AIR, 1):
            page.wait_for_charts()
            page.enter("tank5.kla", str(air))
            page.wait(lambda count=count: len(times(page)) == count)
        show("BSM1, a changed steady state", page)


def time_map(page, path):
    with serving(path) as address:
        page.open(address)
        page.wait_for_charts()
        page.driver.execute_script(STOPWATCH, "pointermove", "body")
        drag = ActionChains(page.driver, 0).click_and_hold(page.find(".map"))
        for step in range(PAN_STEPS):
            drag.move_by_offset(6 if step < PAN_STEPS / 2 else -6, 0)
        drag.release().perform()
        show("Map, a step of a pan", page)
        page.driver.execute_script(STOPWATCH, "pointerup", "#inspector h2")
        nodes = page.driver.find_elements("css selector", ".map .node")
        for count, node in enumerate(nodes[: 0 : -(len(nodes) // CLICKS)], 1):
            ActionChains(page.driver, 0).click(node).perform()
            page.wait(lambda count=count: len(times(page)) == count)
        show("Map, a click", page)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--conduits", type=int, default=500)
    conduits = parser.parse_args().conduits
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "network.inp")
        path.write_text(generate(conduits))
        page = Page(folder)
        try:
            time_changes(page)
            time_map(page, path)
        finally:
            page.driver.quit()


if __name__ == "__main__":
    main()

"""Reads report.html as text, and as a browser lays it out."""

import html
import json
import math
import re
import shutil
import unittest

from support import HOSTILE, Case

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
PANELS = ["equations", "automaton", "validation", "series", "phase", "durations", "residuals", "loss", "forecast"]


def section(page: str, name: str) -> str:
    return page.split(f'<section id="{name}"')[1].split("</section>")[0]


class Fitted(Case):
    def fit_hostile_hopper(self):
        self.job("generate", generate={"system": "hopper", "series": 8})
        rows = [row[:4] for row in self.read_table("generate/data.csv")[1:]]
        self.write_table("<i>.csv", [[HOSTILE[2], "t", *HOSTILE[:2]], *rows])
        self.data = {"path": "<i>.csv", "series": HOSTILE[2], "time": "t"}
        self.job("fit", data=self.data, model={"modes": 2, "degree": 1})
        return self.read("fit/report.html")


class Page(Fitted):
    def test_is_whole_and_keeps_names_as_text(self):
        page = self.fit_hostile_hopper()
        self.assertEqual([name for name in re.findall(r'<section id="(\w+)"', page) if name != "rivals"], PANELS)
        self.assertLess(page.index("Trusted"), page.index("<section"))
        self.assertNotRegex(page, r"</?script|<[bi]>|src=|href=|@import|url\([^#]|\b-?(nan|inf)\b")
        self.assertRegex(html.unescape(page), r"-> mode 1 when `</script><b>` < \(?1\b")

        self.job("forecast", **{"from": "fit/model.json"}, data=self.data)
        self.assertEqual(self.read_table("forecast/forecast.csv")[0][:4], [HOSTILE[2], "t", HOSTILE[0], "'=1+1"])

    def test_shows_latent_states_and_feedthrough(self) -> None:
        # y'' = -4 y - 0.4 y' + u by steps of its own, and the column holds y + u / 2.
        y, rate, rows = 0.0, 0.0, []
        for i in range(600):
            u = math.sin(0.07 * i) + math.sin(0.31 * i) + math.sin(1.3 * i) / 2
            rows.append([0.05 * i, y + u / 2 + 1e-3 * math.sin(i * i), u])
            for _ in range(50):
                y += 0.0005 * rate
                rate += 0.001 * (u - 4 * y - 0.4 * rate)
                y += 0.0005 * rate
        self.write_table("spring.csv", [["t", HOSTILE[0], "u"], *rows])
        data = {"path": "spring.csv", "inputs": ["u"], "between_samples": "hold"}
        self.job("fit", data=data, model={"modes": 1, "degree": 1, "latent": 1})
        page = self.read("fit/report.html")
        self.assertNotRegex(page, r"</?script|<b>|\b-?(nan|inf)\b")
        self.assertRegex(
            html.unescape(section(page, "equations")), r"recorded </script><b> = </script><b> \+ \(0\.(5|499)"
        )
        self.assertIn("Latent states, which no column holds", page)
        self.assertIn("u (hold)", page)
        # The recorded state, the latent one and the input; and then without the latent one.
        self.assertEqual([section(page, name).count('class="plot"') for name in ("series", "forecast")], [3, 2])

    def test_takes_an_angle_the_shorter_way_round(self) -> None:
        rows = ([0.05 * i, (7 * i + 0.1 * math.sin(i * i) + 3) % 360] for i in range(400))
        self.write_table("wheel.csv", [["t", "a"], *rows])
        self.job("fit", data={"path": "wheel.csv"}, model={"modes": 1, "degree": 0})
        page = self.read("fit/report.html")
        self.assertIn("a (0 to 360)", page)
        ours, hold, inside = map(
            float, re.search(r"<td>a<td>(.*?)<td>(.*?)<td>(.*?)%", section(page, "residuals")).groups()
        )
        self.assertLess(ours, 0.18)  # RMS errors, in degrees.
        self.assertAlmostEqual(hold, 7, delta=0.5)
        self.assertGreater(inside, 90)

    def test_does_not_grow_with_the_data(self):
        sizes = []
        for rows in (20_000, 80_000):
            self.job("generate", generate={"system": "lorenz", "series": 1, "rows": rows})
            self.job("fit", data={"path": "generate/data.csv", "time": "t", "labels": "mode"}, model={"modes": 1})
            sizes.append(len(self.read("fit/report.html")))
        self.assertLess(sizes[1], 1.25 * sizes[0])
        self.assertLess(sizes[1], 500_000)


# The page itself runs no script, so its layout is measured in a copy that lacks the policy against them.
PROBE = """<script>
const light = colour => colour.match(/[\\d.]+/g).slice(0, 3).map(c => ((c / 255 + 0.055) / 1.055) ** 2.4)
    .reduce((sum, c, i) => sum + c * [0.2126, 0.7152, 0.0722][i], 0.05);
const all = selector => [...document.querySelectorAll(selector)];
const card = light(getComputedStyle(all("section")[0]).backgroundColor);
const contrast = (selector, key) => Math.min(...all(selector).map(node => light(getComputedStyle(node)[key]))
    .map(own => Math.max(own / card, card / own)));
const found = {
  dark: card < 0.5,
  text: Math.min(contrast("section p, td, th", "color"), contrast(".tick, text.rule", "fill")),
  lines: contrast(".line", "stroke"),
  overflow: document.documentElement.scrollWidth - innerWidth,
  smallest: Math.min(...all("section").map(node => node.getBoundingClientRect().height)),
  drawn: all("#phase .line").filter(node => node.getBBox().width > 20).length,
  injected: all("b, i").length + all("script").length - 1,
  words: document.body.innerText,
};
document.body.replaceChildren(Object.assign(document.createElement("pre"), {textContent: JSON.stringify(found)}));
</script>"""


@unittest.skipUnless(CHROMIUM, "there is no Chromium")
class Browser(Fitted):
    def test_reads_well_in_light_and_dark(self):
        self.write("probe.html", re.sub(r"<meta http-equiv[^>]*>", "", self.fit_hostile_hopper()) + PROBE)
        offline = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND", "--no-proxy-server"]
        for dark, width in ((False, 1280), (True, 500)):
            view = [f"--blink-settings=preferredColorScheme={int(not dark)}", f"--window-size={width},900"]
            flags = ["--headless", "--no-sandbox", "--disable-gpu", "--user-data-dir=profile", *offline, *view]
            dom = self.call(CHROMIUM, *flags, "--dump-dom", (self.folder / "probe.html").as_uri())
            found = json.loads(html.unescape(re.search(r"<pre>(.*)</pre>", dom, re.S)[1]))
            self.assertEqual((found["dark"], found["injected"], found["drawn"]), (dark, 0, 2))
            self.assertGreater(found["text"], 4.5)
            self.assertGreater(found["lines"], 2)
            self.assertLessEqual(found["overflow"], 0)
            self.assertGreater(found["smallest"], 100)
            self.assertIn("d</script><b>/dt", found["words"])

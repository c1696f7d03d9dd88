"""The console in headless Chromium, used as an operator would."""

import csv
import json
import re
import shutil
import socket
import socketserver
import subprocess
import time
import tomllib
from contextlib import suppress
from threading import Thread

import pytest
import skrf
from playwright.sync_api import expect, sync_playwright
from workshop import Workshop

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
MARKUP = "<img src=x onerror=\"document.title='broken'\"><b id=injected>"
SMALL_SIGNAL = """recipe = "small-signal"
vna = { start = "500 MHz", stop = "20 GHz", points = 20, power = "-15 dBm" }
cold = { pinched_vgs = ["-6 V"], gate_currents = ["10 mA", "40 mA"] }
[hot]
vgs = { start = "-2.5 V", stop = "-1.5 V", step = "0.25 V" }
vds = ["2 V", "6 V", "12 V", "20 V"]
"""
expect.set_options(timeout=60_000)


class Daemon:
    def __init__(self, program, folder):
        self.program, self.folder, self.address, self.process = program, folder, "127.0.0.1:0", None

    def start(self, *flags):
        command = [self.program, "serve", "--listen", self.address, "--log-level=error", *flags]
        self.process = subprocess.Popen(command, cwd=self.folder, stdout=subprocess.PIPE, text=True)
        self.address = self.process.stdout.readline().split("//")[-1].strip()
        return f"http://{self.address}/"

    def stop(self):
        if self.process:
            self.process.terminate()
            self.process.communicate()
        self.process = None

    def submit(self, text, *flags):
        (self.folder / "sent.toml").write_text(text)
        command = [self.program, "submit", "sent.toml", "--server", self.address, "--json", *flags]
        return json.loads(subprocess.check_output(command, cwd=self.folder))

    def last_state(self):
        lines = (self.folder / "events").read_text().splitlines()
        assert not any("damage" in line for line in lines)
        return json.loads([line for line in lines if "vds" in line][-1])


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("google-chrome")
    if path is None:
        pytest.skip("needs Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def daemon(fetbench, tmp_path):
    own = Daemon(fetbench, tmp_path)
    yield own
    own.stop()


@pytest.fixture
def page(browser):
    """Its scripts must not fail, nor ask any other server."""
    with browser.new_context() as context:
        own, errors, hosts = context.new_page(), [], set()
        own.set_default_timeout(60_000)
        own.on("pageerror", lambda error: errors.append(error))
        own.on(
            "request", lambda request: hosts.update(re.findall("^http.?://([^:/]+)", request.url))
        )
        yield own
        assert (errors, hosts) == ([], {"127.0.0.1"})


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def points(page):
    return int(re.match(r"\d+", page.locator("#count").text_content() or "0")[0])


def await_points(page, more):
    least = points(page) + more
    page.wait_for_function(f"() => parseInt(document.querySelector('#count').innerText) >= {least}")


def download(page, name):
    with page.expect_download() as coming:
        press(page, name)
    return coming.value.path().read_text()


def grid(gates, drains):
    return f"""recipe = "dc-iv"
[sweep]
vgs = {{ start = "-3 V", stop = "-2 V", points = {gates} }}
vds = {{ start = "0 V", stop = "10 V", points = {drains} }}
"""


def test_a_run_is_launched_watched_paused_continued_and_aborted(daemon, page):
    page.goto(daemon.start("--simulate", "--speed=1", "--events=events") + "#/launch")
    page.get_by_label("Recipe", exact=True).select_option("dc-iv")
    stop = page.get_by_label("sweep.vds stop")
    stop.fill("300 V")
    stop.press("Tab")
    expect(page.locator("[id='problem-sweep.vds']")).to_contain_text("limit")
    expect(page.get_by_role("button", name="Start")).to_be_disabled()
    stop.fill("12 V")
    stop.press("Tab")
    expect(page.locator("#verdict")).to_contain_text("duration")
    page.get_by_label("Sample").fill("W7 A3")
    page.reload()
    expect(stop).to_have_value("12 V")
    press(page, "Start")

    expect(page.locator(".job")).to_contain_text("dc-iv on W7 A3")
    await_points(page, 3)
    dots = page.locator("path.dots").last
    drawn = dots.get_attribute("d")
    expect(dots).not_to_have_attribute("d", drawn)
    expect(page.locator("#outputs")).to_contain_text("Outputs are ON")
    expect(page.locator("#count")).to_contain_text("left")
    press(page, "Pause")
    expect(page.locator(".job")).to_contain_text("(paused)")
    expect(page.locator("#outputs")).to_contain_text("Outputs are off")
    assert daemon.last_state()["vds"] == 0
    page.reload()
    expect(page.locator("path.dots").first).to_be_attached()
    press(page, "Continue")
    await_points(page, 3)
    press(page, "Abort")
    expect(page.locator(".list")).to_contain_text("aborted")

    press(page, "Resume")
    expect(page.locator("#outputs")).to_contain_text("Outputs are ON")
    press(page, "Outputs off")
    expect(page.locator("#notice")).to_contain_text("All outputs are off")
    assert daemon.last_state()["vds"] == 0
    expect(page.get_by_text("The queue is held")).to_have_count(2)


def test_waiting_jobs_are_reordered_by_keyboard_at_phone_width(daemon, page):
    page.set_viewport_size({"width": 360, "height": 640})
    page.goto(daemon.start("--simulate") + "#/queue")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator("#notice")).to_contain_text("All outputs are off")
    for sample in "ABC":
        daemon.submit(grid(2, 2), "--sample", sample)
    page.get_by_label("Earlier: job 3").focus()
    for order in ["A.*C.*B", "C.*A.*B"]:
        page.keyboard.press("Enter")
        expect(page.locator(".list")).to_contain_text(re.compile(order.replace("*", "*on ")))
    press(page, "Release the queue")
    expect(page.get_by_text("complete", exact=True)).to_have_count(3)
    for screen, sign in [("Bench", "B2901A"), ("Launch", "duration"), ("Results", "4 of 4")]:
        page.get_by_role("link", name=screen, exact=True).press("Enter")
        expect(page.locator("main")).to_contain_text(sign)
        expect(page.locator("#off")).to_be_in_viewport()
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_results_are_read_out_downloaded_extracted_again_and_overlaid(daemon, page, tmp_path):
    address = daemon.start("--simulate")
    run = daemon.submit(SMALL_SIGNAL, "--wait")["run"]
    page.goto(f"{address}#/result/{run}")
    expect(page.locator("main")).to_contain_text(re.compile(r"Lg5\d\.\d+ ± [\d.]+ pH"))
    assert tomllib.loads(download(page, "Model"))["model"] == "fager-pedro"
    assert "module fet" in download(page, "Verilog-A")
    page.get_by_text("More files").click()
    (tmp_path / "one.s2p").write_text(download(page, "Download Touchstone"))
    assert len(skrf.Network(tmp_path / "one.s2p")) == 20

    smith = page.locator("figure").filter(has=page.get_by_label(re.compile("^S11"))).first
    rim = smith.locator("circle.frame").bounding_box()
    assert rim["width"] == pytest.approx(rim["height"], abs=0.5)
    smith.get_by_role("img").press("ArrowRight")
    expect(smith.locator("figcaption")).to_contain_text("Ω")
    page.keyboard.press("+")
    assert smith.locator("circle.frame").bounding_box()["width"] > 1.9 * rim["width"]

    mdif = download(page, "S-parameters as MDIF")
    page.get_by_text("Extract again").click()
    page.get_by_role("textbox", name="fmax").fill("ten")
    press(page, "Extract")
    expect(page.get_by_role("alert")).to_contain_text("fmax")
    page.get_by_role("textbox", name="fmax").fill("10 GHz")
    press(page, "Extract")
    expect(page.locator("h1:visible")).to_contain_text("extract-small-signal")

    page.get_by_role("link", name="Results").click()
    page.get_by_text("Extract from your own files").click()
    own = {"name": "mine.mdif", "mimeType": "text/plain", "buffer": mdif.encode()}
    page.get_by_label("Files").set_input_files(own)
    press(page, "Extract")
    expect(page.locator("main")).to_contain_text(re.compile(r"Lg5\d\.\d+ ± [\d.]+ pH"))

    page.get_by_role("link", name="Results").click()
    page.get_by_label("Search").fill("extract")
    expect(page.get_by_label("Choose")).to_have_count(2)
    for box in page.get_by_label("Choose").all():
        box.check()
    press(page, "Overlay the chosen")
    expect(page.locator(".legend").first.locator("span")).to_have_count(2)


def test_a_lost_daemon_is_plain_to_see_and_its_restart_loses_nothing(daemon, page):
    flags = ["--simulate", "--speed=1", "--auto-resume"]
    page.goto(daemon.start(*flags) + "#/queue")
    daemon.submit(grid(20, 50))
    daemon.submit(grid(2, 2), "--sample=next")
    await_points(page, 5)
    expect(page.get_by_label("vds", exact=True)).to_contain_text("V")
    before = points(page)
    daemon.stop()
    expect(page.locator("#lost")).to_contain_text("Nothing here is live")
    expect(page.locator("#outputs")).to_contain_text("Outputs unknown")
    expect(page.get_by_label("vds", exact=True)).to_have_text("–")
    press(page, "Outputs off")
    expect(page.locator("#notice")).to_contain_text("MAY STILL BE ON")
    daemon.start(*flags)
    expect(page.locator("#lost")).to_be_hidden()
    await_points(page, 2)
    assert points(page) > before
    expect(page.locator(".list")).to_contain_text("on next")


@pytest.fixture
def bench_with_markup(fetbench, tmp_path):
    """A simulated bench whose gate source has markup in its identity."""
    bench = tmp_path / "bench.toml"

    def relay(source, sink):
        with suppress(OSError):
            while data := source.recv(4096):
                sink.sendall(data.replace(b"SIMULATED", MARKUP.encode()))
            sink.shutdown(socket.SHUT_RDWR)

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            with socket.create_connection(("127.0.0.1", port)) as gate:
                Thread(target=relay, args=(gate, self.request), daemon=True).start()
                relay(self.request, gate)

    relays = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay)
    relays.daemon_threads = True
    with relays, Workshop(fetbench, tmp_path).simulated("gan-3mm"):
        port = tomllib.loads(bench.read_text())["gate"]["address"].split("::")[2]
        bench.write_text(
            bench.read_text().replace(f"::{port}::", f"::{relays.server_address[1]}::")
        )
        Thread(target=relays.serve_forever, daemon=True).start()
        yield bench
        relays.shutdown()


def test_peoples_and_instruments_words_stay_text(bench_with_markup, daemon, page):
    address = daemon.start("--bench", bench_with_markup)
    run = daemon.submit(grid(2, 2), f"--sample=={MARKUP}", f"--notes=@{MARKUP}", "--wait")["run"]
    for path in [
        "#/bench",
        "#/queue",
        f"api/runs/{run}/report.html",
        f"#/result/{run}",
        "#/results",
    ]:
        page.goto(address + path)
        expect(page.locator("body")).to_contain_text(MARKUP)
        assert page.locator("#injected, img").count() == 0
    (row,) = csv.DictReader(download(page, "Download this list").splitlines())
    assert (row["sample"], row["notes"]) == (f"'={MARKUP}", f"'@{MARKUP}")
    page.get_by_role("link", name="dc-iv").click()
    rows = list(csv.DictReader(download(page, "Points as CSV").splitlines()))
    assert [row["sample"] for row in rows] == [f"'={MARKUP}"] * 4


def test_a_bench_that_may_be_unsafe_is_shown_on_every_screen(daemon, page, tmp_path):
    fault = "kind = 'ignore'\ninstrument = 'gate'\ncontaining = 'OUTP1 0'\nchance = '100 %'"
    (tmp_path / "faults.toml").write_text(f"[[fault]]\n{fault}")
    page.goto(daemon.start("--simulate", "--faults=faults.toml") + "#/results")
    banner = page.locator("#unsafe")
    expect(page.locator("#outputs")).to_contain_text("Outputs")
    expect(banner).to_be_hidden()
    daemon.submit(grid(2, 2))
    expect(banner).to_contain_text("the gate may still be on")
    page.get_by_role("link", name="Queue").click()
    expect(page.locator("main")).to_contain_text("complete")
    expect(banner).to_be_visible()
    expect(page.get_by_role("button", name="Release the queue")).to_have_count(0)


def test_a_token_is_asked_for(daemon, page, tmp_path):
    (tmp_path / "fetbench.toml").write_text("token = 'sixteen-or-more-characters'")
    page.goto(daemon.start("--simulate"))
    page.get_by_label("Token").fill("sixteen-or-more-characters")
    press(page, "Connect")
    expect(page.locator("main")).to_contain_text("B2901A")


def test_ten_thousand_points_are_drawn_and_read_out(daemon, page):
    page.goto(daemon.start("--simulate") + "#/queue")
    page.set_default_timeout(600_000)
    daemon.submit(grid(50, 200))
    await_points(page, 8000)
    assert page.locator("*").count() < 2000
    page.get_by_role("link", name="Job 1").click()
    started = time.monotonic()
    plot = page.get_by_role("img").first
    plot.press("ArrowRight")
    expect(page.locator("figcaption").first).to_contain_text("at vds")
    print(f"the result was drawn and read out in {time.monotonic() - started:.1f} s")
    assert page.locator("*").count() < 2000

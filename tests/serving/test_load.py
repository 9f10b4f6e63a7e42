"""The server under load: fair turns, budgets, clients that leave, start-up and shutdown."""

import contextlib
import json
import signal
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from scfgjit.core.compiler import dispatch
from scfgjit.jobs import kernels
from scfgjit.search.budget import Cancelled
from scfgjit.search.fallbacks import NARROW_BEAM
from scfgjit.serving import gate, pool
from scfgjit.serving.server import warm_up
from scfgjit.text import memo
from tests.helpers import command
from tests.serving.servers import demo_service, in_this_process, serving, wait_until

PAIR = {"source": "de", "target": "en"}


class Stalling:
    """Replaces an engine's `decode`, to make searches slow or broken on demand.

    A text with "long" in it stalls until `let_go` is set or its search is cancelled, unless the
    beam is the narrow one. `running` lists the stalled texts. A text with "broken" in it raises.
    """

    def __init__(self, service):
        engine, self.let_go, self.running = service.pairs.all[0].engine, threading.Event(), []
        self.decode, engine.decode = engine.decode, self

    def __call__(self, text, request):
        if "broken" in text:
            raise KeyError(text)
        if "long" in text and request.settings.beam != NARROW_BEAM:
            self.running.append(text)
            while not (self.let_go.wait(0.005) or request.cancellation.is_set):
                pass
            self.running.remove(text)
            if request.cancellation.is_set:
                raise Cancelled
        return self.decode(text, request)


@contextlib.contextmanager
def stalling(**options):
    """Yield the demo's service, its server, its `Stalling`, and threads for clients."""
    service = demo_service(**options)
    stall = Stalling(service)
    with in_this_process(service) as server, ThreadPoolExecutor(8) as clients:
        try:
            yield service, server, stall, clients
        finally:
            stall.let_go.set()


def translate(server, q):
    return server.answer("/translate", q=q, **PAIR)["translatedText"]


def test_short_requests_pass_more_long_ones_than_there_are_threads():
    with stalling() as (service, server, stall, clients):
        texts = [*(f"long {n}" for n in range(5)), [f"long hund {n}" for n in range(50)]]
        waiting = [clients.submit(translate, server, text) for text in texts]
        wait_until(lambda: service.open_requests == len(texts))
        assert translate(server, "der hund") == "the dog"
        assert not any(future.done() for future in waiting)
        stall.let_go.set()
        assert [future.result() for future in waiting] == [
            *texts[:5],
            [f"long dog {n}" for n in range(50)],
        ]


def test_a_batch_runs_on_all_cores(monkeypatch):
    monkeypatch.setattr(pool, "QUICK_LANE_SECONDS", 100)
    with stalling(cores=3) as (_, server, stall, clients):
        clients.submit(translate, server, [f"long {n}" for n in range(9)])
        wait_until(lambda: len(stall.running) == 3)
        assert sorted(stall.running) == ["long 0", "long 1", "long 2"]


def test_a_full_queue_refuses_and_stays_healthy():
    with stalling(queue=3) as (service, server, stall, clients):
        waiting = [clients.submit(translate, server, "long") for _ in range(3)]
        wait_until(lambda: service.open_requests == 3)
        refused = server.post("/translate", q="hund", **PAIR)
        assert (refused.status_code, refused.headers["retry-after"]) == (429, "1")
        assert server.client.get("/health").status_code == 200
        stall.let_go.set()
        assert [future.result() for future in waiting] == ["long"] * 3
        assert translate(server, "hund") == "dog"


def send_raw_request(server, body, length=None):
    """Post to `/translate`, and return the open socket. `length` is the declared body size."""
    connection = socket.create_connection(("127.0.0.1", int(server.url.rpartition(":")[2])))
    head = "POST /translate HTTP/1.1\r\nHost: a\r\nContent-Type: create_app/json\r\n"
    connection.sendall(f"{head}Content-Length: {length or len(body)}\r\n\r\n{body}".encode())
    return connection


@pytest.mark.parametrize(
    "fields",
    [{"q": "long"}, {"q": ["long"] * 9}, {"q": "<p>long a<p>long b<p>long c", "format": "html"}],
)
def test_the_search_of_a_client_that_left_is_cancelled(fields, caplog):
    with stalling() as (service, server, stall, _):
        with send_raw_request(server, json.dumps(fields | PAIR)):
            wait_until(lambda: stall.running)
        wait_until(lambda: not stall.running and not service.open_requests)
        assert translate(server, ["hund"] * 9) == ["dog"] * 9
        assert not stall.running
    assert not caplog.records


def test_a_body_that_never_comes(monkeypatch):
    monkeypatch.setattr(gate, "BODY_SECONDS", 0.05)
    with stalling() as (_, server, _, _), send_raw_request(server, "{", 9) as connection:
        assert connection.recv(100).startswith(b"HTTP/1.1 408")


def test_a_spent_budget_narrows_the_search():
    with stalling() as (_, server, _, _):
        answer = server.answer("/v1/translate", text="long hund", budget=0.05)
        assert (answer["text"], answer["narrowed"]) == ("long dog", True)
        assert answer["warnings"] == ["the budget ran out, so the beam was narrowed"]
        assert not server.answer("/v1/translate", text="hund", budget=100)["narrowed"]


def test_no_word_is_kept_or_logged(caplog):
    with stalling() as (service, server, _, _):
        remembered = memo.Memo(str.upper)
        assert (remembered["a"], translate(server, "private")) == ("A", "private")
        wait_until(lambda: not service.open_requests and not remembered)
        assert not vars(service.pairs.all[0].engine.lexicon)["_encoded_words"]
        failed = server.post("/translate", q="broken private", **PAIR)
        assert failed.status_code == 500 and "private" not in failed.text
    assert caplog.messages == ["error: a request failed with KeyError"]


def test_no_kernel_is_loaded_after_warming_up(monkeypatch):
    service = demo_service()
    monkeypatch.setattr(dispatch, "LOADED", {})
    warm_up(service)
    warm = set(dispatch.LOADED)
    assert {f"scfgjit.{name}" for name in kernels.SERVING} <= {
        f"{kernel.__module__}.{kernel.__name__}" for kernel in warm
    }
    with in_this_process(service) as server:
        server.answer("/translate", q="der hund", source="auto", target="en", alternatives=2)
        server.answer("/v1/translate", text="a\nhund", pictures=True, glossary={"a": "b c"})
        server.answer("/v1/ways", text="hund")
    assert set(dispatch.LOADED) == warm


def test_sigterm_finishes_what_was_accepted():
    text = "".join(f"{'der hund hat einen apfel gegessen . ' * 5}{n}\n" for n in range(4000))
    with serving("--queue-limit", 1) as server, ThreadPoolExecutor(1) as clients:
        server.client.post("/translate", params={"q": "private ((", **PAIR})
        files = {"file": ("a.txt", text)}
        tries = (server.client.post("/translate_file", data=PAIR, files=files) for _ in range(9))
        upload = clients.submit(next, (reply for reply in tries if reply.status_code != 429))
        wait_until(lambda: server.post("/suggest").status_code == 429)
        server.process.send_signal(signal.SIGTERM)
        wait_until(lambda: server.client.get("/health").status_code == 503)
        assert server.post("/translate", q="hund", **PAIR).status_code == 503
        translated = server.client.get(upload.result().json()["translatedFileUrl"]).text
        assert translated.count("the dog") == 5 * 4000
        assert (server.process.wait(60), server.process.stderr.read()) == (0, "")


def test_bad_starts_get_one_line(demo_server, raw_model):
    assert demo_server.url.startswith("http://127.0.0.1:")
    for arguments, cause in [
        (["--port", demo_server.url.rpartition(":")[2]], "address already in use"),
        (["--port", 70000], "--port must be"),
        (["--port", 0, raw_model, raw_model], "another model translates de to en"),
        (["--port", 0, "--pair", "German", "en"], "--pair takes codes"),
    ]:
        done = command("serve", *arguments)
        assert (done.returncode, done.stderr.count("\n")) == (1, 1) and cause in done.stderr

"""No client and no lost model stalls the server or makes it answer wrongly."""

import selectors
import shutil
import socket
import types

from scfgjit.decoding.engine import Engine
from scfgjit.decoding.loading import ModelRequest, search_settings
from scfgjit.formats import archive
from scfgjit.serving import connections
from scfgjit.serving.limits import Limits
from scfgjit.serving.pairs import LanguagePair, LanguagePairs
from scfgjit.serving.service import Service
from tests.serving.servers import in_this_process


def service_of(model):
    pair = LanguagePair("de", "en", Engine(ModelRequest(model).open()))
    return Service(LanguagePairs([pair]), search_settings(), Limits(), 2)


class Connection:
    """Stands in for one of uvicorn's connections."""

    def __init__(self, **request):
        self.cycle = type("Cycle", (), request)() if request else None
        self.ends = []
        self.transport = types.SimpleNamespace(
            close=lambda: self.ends.append("close"), abort=lambda: self.ends.append("abort")
        )


def test_a_connection_is_closed_only_while_it_waits_for_headers(monkeypatch):
    silent, answered = Connection(), Connection(response_complete=True, more_body=False)
    busy, sending = (Connection(response_complete=False, more_body=more) for more in (False, True))
    watch, everyone = connections.ConnectionWatch(), [silent, answered, busy, sending]
    watch.close_silent(everyone)
    assert not any(connection.ends for connection in everyone)
    monkeypatch.setattr(connections, "HEADER_SECONDS", -1)
    watch.close_silent(everyone)
    assert [connection.ends for connection in everyone] == [["close"], ["close"], [], []]


def test_a_crowd_of_silent_clients_loses_its_oldest(demo_server):
    address = "127.0.0.1", int(demo_server.url.rpartition(":")[2])
    crowd = [socket.create_connection(address, 30) for _ in range(connections.MAX_WAITING + 200)]
    try:
        with selectors.DefaultSelector() as selector:
            for client in crowd:
                selector.register(client, selectors.EVENT_READ)
            assert selector.select(20)  # Some connection has been closed.
    finally:
        for client in crowd:
            client.close()
    assert demo_server.client.get("/health").status_code == 200


def test_a_long_paragraph_takes_many_turns(raw_model, monkeypatch):
    service, lengths = service_of(raw_model), []
    monkeypatch.setattr(service, "note_text", lambda text: lengths.append(len(text)))
    text = "".join(f"Der Hund {number} schläft. " for number in range(1000))
    with in_this_process(service) as server:
        answer = server.client.post("/v1/document", files={"file": ("a.txt", text)})
    assert answer.text.count("sleeps. ") == 1000 and len(lengths) > 5 and max(lengths) < 2100


def test_an_overwritten_model_is_the_servers_fault(raw_model, tmp_path, monkeypatch):
    monkeypatch.setattr(archive, "LARGEST_UNMAPPED", 0)
    path = shutil.copy(raw_model / "model.scfgjit", tmp_path / "live")
    with in_this_process(service_of(path)) as server:
        with open(path, "r+b") as file:
            file.write(bytes(100))
        answers = [server.client.get("/health"), server.post("/detect", q="Hund")]
        answers.append(server.post("/translate", q="Hund", source="de", target="en"))
    assert [answer.status_code for answer in answers] == [503] * 3
    assert not any(str(tmp_path) in answer.text for answer in answers)


def test_text_that_no_model_takes_is_not_passed_off_as_a_translation(raw_model):
    with in_this_process(service_of(raw_model)) as server:
        answer = server.post("/translate", q="The dog runs.", source="auto", target="de")
    assert answer.status_code == 400 and "from English (en)" in answer.json()["error"]

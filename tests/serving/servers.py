"""Starts real servers for the tests on a free port of 127.0.0.1, as a process or as a thread."""

import contextlib
import re
import subprocess
import sys
import threading
import time
from typing import NamedTuple

import httpx
import uvicorn

from scfgjit.decoding.engine import Engine
from scfgjit.decoding.loading import ModelRequest, search_settings
from scfgjit.serving.app import create_app
from scfgjit.serving.limits import Limits
from scfgjit.serving.pairs import LanguagePair, LanguagePairs
from scfgjit.serving.server import bound_socket
from scfgjit.serving.service import Service
from tests.helpers import ROOT


class Running(NamedTuple):
    """A running server with a client for it. It has no `process` if it runs in a thread."""

    url: str
    client: httpx.Client
    process: subprocess.Popen | None = None

    def post(self, path, **fields):
        return self.client.post(path, json=fields)

    def answer(self, path, **fields):
        """Post the fields as JSON, require status 200, and return the parsed answer."""
        response = self.post(path, **fields)
        assert response.status_code == 200, response.text
        return response.json()


def client_of(url):
    return httpx.Client(base_url=url, timeout=120, trust_env=False)


@contextlib.contextmanager
def serving(*arguments):
    """Run `scfgjit serve` with these arguments, and yield it once it has logged its address."""
    command = [sys.executable, "-m", "scfgjit", "serve", "--port", "0", *map(str, arguments)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, encoding="utf-8", cwd=ROOT) as process:
        try:
            said = ""
            while not (address := re.search(r"http://\S+", said)):
                assert (line := process.stderr.readline()), said
                said += line
            with client_of(address[0]) as client:
                yield Running(address[0], client, process)
        finally:
            process.kill()


def demo_service(cores=2, **limits):
    pair = LanguagePair("de", "en", Engine(ModelRequest().open()))
    return Service(LanguagePairs([pair]), search_settings(), Limits(**limits), cores)


def wait_until(condition):
    """Poll `condition` for up to a minute."""
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.01)
    raise AssertionError("it never came about")


@contextlib.contextmanager
def in_this_process(service):
    """Serve from a thread of this process, so that a test can inspect or patch `service`."""
    server = uvicorn.Server(uvicorn.Config(create_app(service), log_config=None, ws="none"))
    with bound_socket("127.0.0.1", 0) as bound:
        url = f"http://127.0.0.1:{bound.getsockname()[1]}"
        thread = threading.Thread(target=server.run, args=([bound],), daemon=True)
        thread.start()
        wait_until(lambda: server.started)
        try:
            with client_of(url) as client:
                yield Running(url, client)
        finally:
            server.should_exit = True
            thread.join(30)

"""Measure the speed of `scfgjit serve` against that of `decode`, and whether its memory grows.

    python -m bench.serving speed MODEL --source F
    python -m bench.serving memory [MODEL]

The script starts a server on 127.0.0.1. The clients run in this process, on the same cores.
Linux only.
"""

from __future__ import annotations

import argparse
import asyncio
import contextlib
import json
import random
import re
import string
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bench.processes import co_process, read_sentences

_COMMAND = [sys.executable, "-m", "scfgjit"]
_SHORT_WORDS = 10  # a request of up to this many words counts as short


class Reply(NamedTuple):
    seconds: float  # from sending the request until the whole answer has arrived
    status: int  # of HTTP
    text: str | None  # the translation, unless the request was refused


@contextlib.contextmanager
def _server(model: list[str]) -> Iterator[tuple[int, int]]:
    """Start a server on a free port, and yield its process id and that port."""
    command = [*_COMMAND, "serve", *model, "--pair", "xx", "yy", "--port", "0", "--threads", "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, encoding="utf-8") as process:
        try:
            # The server prints its address once it is ready.
            addresses = (re.search(r"http://\S+:(\d+)", line) for line in process.stderr or ())
            yield process.pid, int(next(filter(None, addresses))[1])
        finally:
            process.terminate()


async def _client(port: int, texts: Iterator[tuple[int, str]], replies: dict[int, Reply]) -> None:
    """Send numbered texts one at a time over one connection, and store each reply by its number.

    HTTP is written by hand, since a library would take CPU time from the server.
    """
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    for number, text in texts:
        body = json.dumps({"q": text, "source": "xx", "target": "yy"})
        started = time.perf_counter()
        head = "POST /translate HTTP/1.1\r\nHost: a\r\nContent-Type: application/json\r\n"
        writer.write(f"{head}Content-Length: {len(body)}\r\n\r\n{body}".encode())
        header = (await reader.readuntil(b"\r\n\r\n")).lower().split()
        status = int(header[1])
        length = int(header[header.index(b"content-length:") + 1])
        answer = json.loads(await reader.readexactly(length))
        replies[number] = Reply(time.perf_counter() - started, status, answer.get("translatedText"))
    writer.close()


def _send_requests(port: int, texts: Iterable[str], clients: int) -> list[Reply]:
    """Have several clients at once share out the texts. Return the replies in the texts' order."""
    waiting = enumerate(texts)
    replies: dict[int, Reply] = {}

    async def run() -> None:
        await asyncio.gather(*(_client(port, waiting, replies) for _ in range(clients)))

    asyncio.run(run())
    return [replies[number] for number in sorted(replies)]


def _latency_cells(seconds: list[float]) -> str:
    """Return two table cells: the median and the 99th percentile, in milliseconds."""
    median, slow = 1000 * np.percentile(seconds, [50, 99])
    return f"{median:.1f} | {slow:.1f}"


def _report_speed(model: list[str], lines: list[str]) -> None:
    """Print throughput and latency by the number of clients, and how overload is refused."""
    command = [*_COMMAND, "decode", *model, "--threads", "2", "--no-markup"]
    with _server(model) as (_, port), co_process(command, Path.cwd()) as (_, decode):

        def time_decode(texts: list[str]) -> float:
            started = time.perf_counter()
            decode(texts)
            return time.perf_counter() - started

        expected = [line.removesuffix("\n") for line in decode(lines)]
        _send_requests(port, lines, 8)  # warms the server's caches
        print("| Clients | Requests a second | Of `decode` | Median, ms | 99th percentile |")
        for clients in (1, 8, 64):
            decode_seconds = time_decode(lines)
            started = time.perf_counter()
            replies = _send_requests(port, lines, clients)
            serve_seconds = time.perf_counter() - started
            if [reply.text for reply in replies] != expected:
                raise SystemExit("the answers differ from those of decode")
            latencies = _latency_cells([reply.seconds for reply in replies])
            rate = len(lines) / serve_seconds
            share = decode_seconds / serve_seconds
            print(f"| {clients} | {rate:.0f} | {share:.0%} | {latencies} |")
        short = [line for line in lines if len(line.split()) <= _SHORT_WORDS] * 5
        added = [_send_requests(port, [line], 1)[0].seconds - time_decode([line]) for line in short]
        print(
            f"ms added to a lone short request, median and 99th percentile: {_latency_cells(added)}"
        )
        flood = _send_requests(port, (lines * 200)[:200], 200)
        refused = [reply.seconds for reply in flood if reply.status == 429]
        print(f"of 200 clients at once, {len(refused)} are refused; ms: {_latency_cells(refused)}")


def _report_memory(model: list[str], requests: int) -> None:
    """Print the server's memory after 1,000 requests and after all, each of ten unseen words."""
    rng = random.Random(0)

    def random_text() -> str:
        return " ".join("".join(rng.choices(string.ascii_lowercase, k=9)) for _ in range(10))

    with _server(model) as (pid, port):
        for sent, total in (0, 1000), (1000, requests):
            replies = _send_requests(port, (random_text() for _ in range(sent, total)), 8)
            if any(reply.status != 200 for reply in replies):
                raise SystemExit("a request failed")
            status = Path(f"/proc/{pid}/status").read_text()
            resident, anonymous = (
                int(status.split(name)[1].split()[0]) / 1024 for name in ("VmRSS:", "RssAnon:")
            )
            print(f"after {total:,} requests: {resident:.1f} MB, {anonymous:.1f} not mapped")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("study", choices=("speed", "memory"))
    parser.add_argument("model", nargs="?", help="(default: the demo)")
    parser.add_argument("--source", type=Path, help="for speed: the sentences to send")
    parser.add_argument("--requests", type=int, help="(default: 1000 for speed, 100000 for memory)")
    options = parser.parse_args()
    model = [options.model] if options.model else []
    if options.study == "memory":
        _report_memory(model, options.requests or 100_000)
    elif options.source is None:
        parser.error("give --source")
    else:
        _report_speed(model, read_sentences(options.source)[: options.requests or 1000])


if __name__ == "__main__":
    main()

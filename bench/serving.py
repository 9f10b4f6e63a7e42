"""What `serve` costs against `decode`, over 127.0.0.1, and whether its memory grows.

    python -m bench.serving speed MODEL --source F
    python -m bench.serving memory [MODEL]

The clients run in this process, on the same cores. Linux only.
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

from bench.race.runners import co_process, read_sentences

_COMMAND = [sys.executable, "-m", "scfgjit"]
_SHORT = 10  # words


class Reply(NamedTuple):
    seconds: float
    status: int
    text: str | None


@contextlib.contextmanager
def _server(model: list[str]) -> Iterator[tuple[int, int]]:
    """Its process number and its port."""
    command = [*_COMMAND, "serve", *model, "--pair", "xx", "yy", "--port", "0", "--threads", "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, encoding="utf-8") as process:
        try:
            ports = (re.search(r"http://\S+:(\d+)", line) for line in process.stderr or ())
            yield process.pid, int(next(filter(None, ports))[1])
        finally:
            process.terminate()


async def _client(port: int, texts: Iterator[tuple[int, str]], replies: dict[int, Reply]) -> None:
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    for at, text in texts:
        body, started = json.dumps({"q": text, "source": "xx", "target": "yy"}), time.perf_counter()
        head = "POST /translate HTTP/1.1\r\nHost: a\r\nContent-Type: application/json\r\n"
        writer.write(f"{head}Content-Length: {len(body)}\r\n\r\n{body}".encode())
        words = (await reader.readuntil(b"\r\n\r\n")).lower().split()
        answer = json.loads(
            await reader.readexactly(int(words[words.index(b"content-length:") + 1]))
        )
        replies[at] = Reply(
            time.perf_counter() - started, int(words[1]), answer.get("translatedText")
        )
    writer.close()


def _ask(port: int, texts: Iterable[str], clients: int) -> list[Reply]:
    waiting, replies = enumerate(texts), dict[int, Reply]()

    async def run() -> None:
        await asyncio.gather(*(_client(port, waiting, replies) for _ in range(clients)))

    asyncio.run(run())
    return [replies[at] for at in sorted(replies)]


def _spread(seconds: list[float]) -> str:
    return " | ".join(f"{1000 * own:.1f}" for own in np.percentile(seconds, [50, 99]))


def _speed(model: list[str], lines: list[str]) -> None:
    decode = [*_COMMAND, "decode", *model, "--threads", "2", "--no-markup"]
    with _server(model) as (_, port), co_process(decode, Path.cwd()) as (_, ask):

        def timed(texts: list[str]) -> float:
            started = time.perf_counter()
            ask(texts)
            return time.perf_counter() - started

        expected = [line.removesuffix("\n") for line in ask(lines)]
        _ask(port, lines, 8)
        print("| Clients | Requests a second | Of `decode` | Median, ms | 99th percentile |")
        for clients in (1, 8, 64):
            seconds, started = timed(lines), time.perf_counter()
            replies = _ask(port, lines, clients)
            own = time.perf_counter() - started
            if [reply.text for reply in replies] != expected:
                raise SystemExit("the answers differ from those of decode")
            spread = _spread([reply.seconds for reply in replies])
            print(f"| {clients} | {len(lines) / own:.0f} | {seconds / own:.0%} | {spread} |")
        short = [line for line in lines if len(line.split()) <= _SHORT] * 5
        added = [_ask(port, [line], 1)[0].seconds - timed([line]) for line in short]
        print(f"ms added to a lone short request, median and 99th percentile: {_spread(added)}")
        flood = _ask(port, (lines * 200)[:200], 200)
        refused = [reply.seconds for reply in flood if reply.status == 429]
        print(f"of 200 clients at once, {len(refused)} are refused; ms: {_spread(refused)}")


def _memory(model: list[str], requests: int) -> None:
    chance = random.Random(0)

    def text() -> str:
        return " ".join("".join(chance.choices(string.ascii_lowercase, k=9)) for _ in range(10))

    with _server(model) as (pid, port):
        for done, total in (0, 1000), (1000, requests):
            replies = _ask(port, (text() for _ in range(done, total)), 8)
            if any(reply.status != 200 for reply in replies):
                raise SystemExit("a request failed")
            status = Path(f"/proc/{pid}/status").read_text()
            whole, own = (int(status.split(name)[1].split()[0]) for name in ("VmRSS:", "RssAnon:"))
            print(f"after {total:,} requests: {whole / 1024:.1f} MB, {own / 1024:.1f} not mapped")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=("speed", "memory"))
    parser.add_argument("model", nargs="?")
    parser.add_argument("--source", type=Path)
    parser.add_argument("--requests", type=int, help="(1000 for speed, 100000 for memory)")
    options = parser.parse_args()
    model = [options.model] if options.model else []
    if options.study == "memory":
        _memory(model, options.requests or 100_000)
    elif options.source is None:
        parser.error("give --source")
    else:
        _speed(model, read_sentences(options.source)[: options.requests or 1000])


if __name__ == "__main__":
    main()

"""The HTTP server behind `scfgjit serve`: LibreTranslate's API, the `/v1` routes and a web page.

`gate.py` admits a request. Its route, in `libre.py` or `explaining.py`, makes a `Job`
(`service.py`), whose searches take turns on the threads of `pool.py`.
"""

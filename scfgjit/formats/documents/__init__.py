"""Translates the text of documents (HTML, Markdown, PO, XLIFF, SRT) and keeps all else as it is."""

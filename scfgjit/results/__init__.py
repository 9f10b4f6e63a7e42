"""What the decoder returns (translations, derivations and forests), and SVG pictures of it.

The pictures have no script and load nothing, so they are safe to embed in a page or a notebook.
"""

"""Models behind HTTP: LibreTranslate's API, routes that explain, and a page."""

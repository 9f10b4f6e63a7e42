"""Writing translations: plain lines, k-best lines, JSON, forests and HTML reports."""

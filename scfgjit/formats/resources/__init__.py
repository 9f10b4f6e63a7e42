"""Reads the files of apps' messages: JSON, YAML, Android's XML and `.properties`."""

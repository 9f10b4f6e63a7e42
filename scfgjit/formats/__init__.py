"""Files to arrays and back: rules, language models, configs and compiled models."""

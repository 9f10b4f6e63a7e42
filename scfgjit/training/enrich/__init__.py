"""Enrich a grammar by EM over bilingual parses and rule arithmetic (Čmejrek, Zhou & Xiang 2009).

`pipeline.enrichment_stages` is the way in. `itg.py` uses the same EM to learn the probabilities of
glue rules.
"""

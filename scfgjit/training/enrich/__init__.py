"""Enrich a grammar by EM over bilingual parses and rule arithmetic (Čmejrek, Zhou & Xiang 2009).

*Rule arithmetic* proposes new rules by combining two rules that a parse uses. Callers use
`pipeline.enrichment_stages`. `itg.py` uses the same EM to learn the probabilities of glue rules.
"""

"""The optional features that training adds to Moses' plain model, one module for each.

An optional feature is a name that `train --without` takes. Most add weighted features to the
model; some change how rules are extracted or how unknown words are treated. Four modules are
not features:

    registry        the ordered list of names
    selection       the choice of features for a corpus
    base            the interface that each feature implements
    rule_features   the interface for values that are computed from a rule alone
"""

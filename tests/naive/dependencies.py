"""Constituents from dependencies, by lifting one crossing arc at a time and then recursing."""


def _descendants(heads, word):
    return {word}.union(*(_descendants(heads, d) for d, head in enumerate(heads) if head == word))


def projective_heads(heads):
    """Lift, deepest head first, each dependent that foreign words separate from its head."""
    heads = list(heads)

    def depth(word):
        return 0 if word < 0 else 1 + depth(heads[word])

    def crosses(word):
        between = range(min(word, heads[word]), max(word, heads[word]))
        return heads[word] >= 0 and not set(between) <= _descendants(heads, heads[word])

    while crossing := [word for word in range(len(heads)) if crosses(word)]:
        word = max(crossing, key=lambda word: depth(heads[word]))
        heads[word] = heads[heads[word]]
    return heads


def phrase_spans(heads):
    """The span of each word that has dependents, once no arcs cross."""
    heads = projective_heads(heads)
    phrases = [_descendants(heads, word) for word in range(len(heads))]
    return sorted((min(words), max(words) + 1) for words in phrases if len(words) > 1)

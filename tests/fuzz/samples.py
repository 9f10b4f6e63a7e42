"""The sound files that the fuzzer mutates, by name. Between them they use all of each syntax."""

RULES = {
    "cdec": """[X] ||| a ||| x ||| F=1 0.5 ||| 0-0
[X] ||| [X,1] b [Y,2] ||| [2] y [1] ||| 1e-3 G=-2;H=.5 ||| 1-1
# comment
[Y] ||| [X] ||| [X,1] [z] ||| F=2
[X] ||| c |||
""",
    "joshua": """[X] ||| a ||| x ||| 0.5 2 F=1 ||| 0-0
[X] ||| [X,1] b [,,2] ||| [,,2] y [X,1] ||| 1 0 tm_pt_3=1
[,] ||| a c ||| -lsb- x ||| 0 0
[GOAL] ||| <s> ||| <s> ||| 0
[GOAL] ||| [GOAL,1] [X,2] ||| [GOAL,1] [X,2] ||| -1
[GOAL] ||| [GOAL,1] </s> ||| [GOAL,1] </s> ||| 0
""",
    "moses": """a [X] ||| x [X] ||| 0.5 ||| 0-0
[X][X] b [X][N] [X] ||| [X][N] y [X][X] [X] ||| 1 ||| 0-2 1-1 2-0 ||| 1 1 ||| f 1 ||| {{Tree [X y]}}
a c [X] ||| [N] ||| 0 |||
<s> [X] ||| <s> [S] ||| 1 |||
[X][S] [X][X] [X] ||| [X][S] [X][X] [S] ||| 2.718 ||| 0-0 1-1
[X][S] </s> [X] ||| [X][S] </s> [S] ||| 1 ||| 0-0
""",
}
ARPA = {
    "arpa": """\\data\\
ngram 1=5
ngram 2=3
ngram 3=1

\\1-grams:
-99\t<s>\t-0.5
-1\t</s>
-2\t<unk>
-1.5\tx\t-0.25
-inf\ty\t0.5

\\2-grams:
-0.5\t<s> x\t-0.1
-1e-1\tx y\t-0.2
-0.7\ty </s>

\\3-grams:
-0.3\t<s> x y

\\end\\
""",
    "unigrams": "a banner\n\\data\\\nngram  1 = 3\n\\1-grams:\n-1 <UNK>\n-1 é\n-1 </s>\n\\end\\\n",
}
CONFIGS = {
    "moses.ini": """[search-algorithm]
3
[inputtype]
0
[input-factors]
0
[mapping]
0 T 0
[max-chart-span]
9
[non-terminals]
X
[unknown-lhs]
unknown-lhs
[cube-pruning-pop-limit]
50
[drop-unknown]
0
[weight-file]
weights
[feature]
WordPenalty
PhrasePenalty
UnknownWordPenalty
RuleTable name=T num-features=1 path=moses table-limit=5 input-factor=0 # comment
KENLM name=L path=arpa order=3 factor=0 oov-feature=1
[weight]
T= 1
L= 0.5 -1
WordPenalty0= -1
""",
    "cdec.ini": """formalism=scfg
grammar=cdec
weights=weights
goal=S
scfg_default_nt=X
scfg_max_span_limit=9
cubepruning_pop_limit=50
add_pass_through_rules=true
add_extra_pass_through_features=2
feature_function=KLanguageModel -n L arpa
feature_function=WordPenalty
feature_function=ArityPenalty
""",
    "joshua.config": """tm = thrax -owner pt -maxspan 9 -path joshua
tm = hiero other -1 cdec
lm = kenlm 2 false false 100 arpa
mark-oovs = true
oov-list = X 0.5
goal-symbol = GOAL
default-non-terminal = X
num-translation-options = 5
pop-limit = 50
weights-file = weights
feature-function = LanguageModel -lm_order 3 -lm_file arpa -oov_feature
feature-function = OOVPenalty
feature-function = WordPenalty -value 1
feature-function = PhrasePenalty -owner pt
feature-function = ArityPhrasePenalty -owner pt -min-arity 0 -max-arity 2
lm_0 1
""",
    "weights": "F 1\nGlue=-.5\n# comment\nT_f\t2e-1\nPhraseModel= 1 2\nLanguageModel 1\n",
    "unknown-lhs": "X 0.75\nN 0.25\n",
}
TREES = {
    "brackets": "( (S (NP (D x) (-LRB- ()) (-NONE- *) (V x)) )\n",
    "xml": '<tree label="S" pcfg="-1"> <tree label="D"> x </tree> <tree label="P"> '
    '<tree label="N"> ( </tree> <tree label="V"> x </tree> </tree> </tree>\n',
    "spans": 'x ( x <tree span="0" label="D"/> <tree span="1-1" label="N"/> '
    '<tree span="2-2" label="V"/> <tree span="0-2" label="S"/>\n',
    "links": "0-0 1-2 2-1\n",
}
MARKUP = {
    "input": '<seg id="1" grammar="cdec">a <n translation="x||y" prob="1||2">b a</n> b</seg>\n'
    "a <b english='x y'>c</b> <i>b</i> [a] &amp; ||| x\n\n",
    "glossary": 'a b\tx y\n# comment\n"b"\ty\tnote\n',
}

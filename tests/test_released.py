"""What was released stays: later versions may add names and flags, but lose or change none."""

import dataclasses
import inspect
import subprocess
import sys

import pytest

import scfgjit
from scfgjit.cli import main
from tests.helpers import DEMO_INPUT, ROOT

ALL = ["Decoder", "Derivation", "ScfgjitError", "Translation", "load"]
ATTRIBUTES = {
    "Decoder": "weights",
    "Translation": "text score features derivation alignment",
    "Derivation": "label span source target features children",
}
# What a signature shows as the default of a dataclass field that has a `default_factory`.
NEW_LIST = (
    inspect.signature(
        dataclasses.make_dataclass(
            "Any", [("children", list, dataclasses.field(default_factory=list))]
        )
    )
    .parameters["children"]
    .default
)
# Only `load` makes a Decoder, and only that makes a Translation.
SIGNATURES = {
    "load": lambda model=None, *, grammar=(), lm=(), weights=None, format=None, goal=None,
        beam=None, max_span=None, table_limit=None, max_scope=None, glue=None,
        max_unary_chain=None, ban_negative_unary=None, glossary=None, markup=True, time_limit=None,
        encoding=None: 0,
    "Derivation": lambda label, span, source, target, features, children=NEW_LIST: 0,
    "Decoder.translate": lambda self, line: 0,
    "Decoder.nbest": lambda self, line, k, distinct=False: 0,
    "Decoder.translate_all": lambda self, lines, threads=1: 0,
    "Translation._repr_svg_": lambda self: 0,
    "Derivation.walk": lambda self: 0,
    "Derivation.to_dict": lambda self: 0,
}  # fmt: skip
# By arity. `#1` is the first positional argument, `=` lists the choices, and `!` is required.
COMMANDS = {
    "decode": {
        0: "-h --help --ban-negative-unary --no-markup --distinct --json --unescape -r "
        "--unique_k_best -q -show-weights --quiet",
        "?": "#1",
        "repeats": "--grammar --lm",
        1: "--weights --format=cdec,joshua,moses --goal --max-span --table-limit "
        "--max-scope --glue=monotone,abc,none --beam --max-unary-chain --time-limit "
        "--threads --scheduler --glossary --nbest -f -config -c --config -i -input-file "
        "--input -w -k --k_best -threads -th -cube-pruning-pop-limit -cbp -pop-limit -K "
        "--cubepruning_pop_limit -weight-overwrite -xml-input=exclusive,pass-through "
        "-xi=exclusive,pass-through -inputtype=0,3 -search-algorithm=3,5,6 -v -verbose "
        "--encoding",
        "+": "-n-best-list",
    },
    "compile": {
        0: "-h --help --ban-negative-unary --quiet",
        "?": "#1",
        "repeats": "--grammar --lm",
        1: "--weights --format=cdec,joshua,moses --goal --max-span --table-limit "
        "--max-scope --glue=monotone,abc,none -o! --output! --encoding",
    },
    "export": {
        0: "-h --help --ban-negative-unary --quiet",
        "?": "#1",
        "repeats": "--grammar --lm",
        1: "--weights --format=cdec,joshua,moses --goal --max-span --table-limit "
        "--max-scope --glue=monotone,abc,none --to=cdec,joshua,moses! -o! --output! "
        "--for-input --encoding",
    },
    "scope": {
        0: "-h --help --json --quiet",
        "?": "#1",
        "repeats": "--grammar --lm",
        1: "--weights --format=cdec,joshua,moses --goal --source --plot --encoding",
    },
    "reduce": {
        0: "-h --help --json --quiet",
        "?": "#1",
        "repeats": "--grammar --lm",
        1: "--weights --format=cdec,joshua,moses --goal "
        "--method=prune,cnf,lnf,synchronous,terminal-aware,prune-lexical,prune-nonlexical,minimal! "
        "-o! --output! --max-scope --scope --costs --attach=early,late --corpus "
        "--source --beam --max-unary-chain --time-limit --threads --encoding",
    },
    "sweep": {
        0: "-h --help --quiet",
        "*": "#1",
        "repeats": "--grammar --lm --reference!",
        1: "--weights --format=cdec,joshua,moses --goal --source! -o --output --plot "
        "--quality=bleu,score --loss --scheduler --glue=monotone,abc,none --beam "
        "--threshold --max-span --table-limit --max-scope --encoding",
    },
    "score": {
        0: "-h --help --json --quiet",
        1: "#1! --samples --tokenize=none,13a,intl,char,zh --encoding",
        "+": "#2!",
        "repeats": "--compare",
    },
    "train": {
        0: "-h --help --enrich --unary --phrases --quiet",
        1: "--source! --target! -o! --output! --dev-source --max-length --max-ratio "
        "--alignment "
        "--symmetrize=grow-diag-final-and,grow-diag-final,grow-diag,grow,intersection,union "
        "--lm --order --glue=monotone,abc --max-scope --memory --scheduler --max-span "
        "--max-symbols --max-gaps --min-gap --target-trees "
        "--binarize-trees=left,right,none --max-rule-size --max-rule-depth --max-nodes "
        "--optimizer=mert,mira --iterations --nbest --beam --seed --threads --encoding",
        2: "--raw",
        "repeats": "--dev-target --lm-text",
    },
    "tune": {
        0: "-h --help --ban-negative-unary --quiet",
        "?": "#1",
        "repeats": "--grammar --lm --reference!",
        1: "--weights --format=cdec,joshua,moses --goal --max-span --table-limit "
        "--max-scope --glue=monotone,abc,none --source! -o --output "
        "--optimizer=mert,mira --iterations --nbest --beam --seed --threads --encoding",
    },
    "biparse": {
        0: "-h --help --ban-negative-unary --straight --no-straight --swap --no-swap "
        "--insertion --no-insertion --deletion --no-deletion --json --quiet",
        "?": "#1",
        "repeats": "--grammar --lm",
        1: "--weights --format=cdec,joshua,moses --goal --max-span --table-limit "
        "--max-scope --glue=monotone,abc,none --source! --target! --max-length --beam "
        "--max-unary-chain --threads --encoding",
    },
    "enrich": {
        0: "-h --help --ban-negative-unary --straight --no-straight --swap --no-swap "
        "--insertion --no-insertion --deletion --no-deletion --propose --no-propose "
        "--leave-one-out --no-leave-one-out --quiet",
        "?": "#1",
        "repeats": "--grammar --lm --dev-target",
        1: "--weights --format=cdec,joshua,moses --goal --max-span --table-limit "
        "--max-scope --glue=monotone,abc,none --source! --target! --max-length -o! "
        "--output! --dev-source --scheduler --passes --min-pairs --later-passes "
        "--parse-beam --optimizer=mert,mira --iterations --nbest --beam --seed "
        "--threads --encoding",
    },
    "draw": {
        0: "-h --help --ban-negative-unary --html --no-markup --quiet",
        "?": "#1",
        "repeats": "--grammar --lm",
        1: "--weights --format=cdec,joshua,moses --goal --max-span --table-limit "
        "--max-scope --glue=monotone,abc,none --source -o --output --nbest --beam "
        "--max-unary-chain --time-limit --threads --glossary --encoding",
    },
}


def signature(function):
    """A function's signature without its annotations."""
    annotated = inspect.signature(function)
    parameters = [p.replace(annotation=p.empty) for p in annotated.parameters.values()]
    return annotated.replace(parameters=parameters, return_annotation=annotated.empty)


def broken_parameters(old, new):
    """The names of the parameters for which a call by the old signature fails with the new one."""
    old_names, new_names = list(old.parameters), list(new.parameters)
    lost = [
        name
        for name, p in old.parameters.items()
        if new.parameters.get(name) != p
        or (p.kind != p.KEYWORD_ONLY and old_names.index(name) != new_names.index(name))
    ]
    return lost + [
        name
        for name, p in new.parameters.items()
        if name not in old.parameters
        and p.default is p.empty
        and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]


def test_the_names(demo):
    assert set(ALL) <= set(scfgjit.__all__) and all(hasattr(scfgjit, name) for name in ALL)
    assert issubclass(scfgjit.ScfgjitError, ValueError) and isinstance(scfgjit.__version__, str)
    best = demo.translate(DEMO_INPUT[0])
    for (kind, names), value in zip(ATTRIBUTES.items(), (demo, best, best.derivation)):
        assert isinstance(value, getattr(scfgjit, kind))
        assert not [name for name in names.split() if callable(getattr(value, name))]


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_signature(name):
    function = scfgjit
    for part in name.split("."):
        function = getattr(function, part)
    assert not broken_parameters(signature(SIGNATURES[name]), signature(function))


@pytest.mark.parametrize(
    ("new", "lost"),
    [
        (lambda a, b=1, more=0, *, other=0, c=2: 0, []),
        (lambda a, b=5, *, c=2: 0, ["b"]),
        (lambda a, more=0, b=1, *, c=2: 0, ["b"]),
        (lambda a, *, b=1, c=2: 0, ["b"]),
        (lambda a, b=1, *, needed: 0, ["c", "needed"]),
    ],
)
def test_the_comparison_lets_only_additions_pass(new, lost):
    assert broken_parameters(signature(lambda a, b=1, *, c=2: 0), signature(new)) == lost


def released_flags(command):
    """Each flag of a command in COMMANDS: its name, arity, choices, and whether it is required."""
    for arity, names in COMMANDS[command].items():
        for entry in names.split():
            name, _, choices = entry.rstrip("!").partition("=")
            yield name, arity, choices.split(",") if choices else [], entry.endswith("!")


@pytest.mark.parametrize("command", COMMANDS)
def test_the_flags(command, monkeypatch):
    """Parses whole command lines, since argparse does not handle all of the peers' flags."""
    parsed, positional, needed = [], [], []
    monkeypatch.setattr(f"scfgjit.cli.{command}.run", parsed.append)
    for name, arity, choices, is_required in released_flags(command):
        if name.startswith("#"):
            positional += ["on-disk"] * (2 if arity in ("*", "+") else 1)
        elif is_required:
            needed += [name, *(choices[:1] or ["1"])]

    def options(*arguments):
        assert main.run([command, *arguments]) == 0
        return vars(parsed.pop())

    for name, arity, choices, _ in released_flags(command):
        if name.startswith("#"):
            assert arity not in ("?", "*") or options(*needed)
        elif name in ("-h", "--help"):
            with pytest.raises(SystemExit, match="0"):
                options(name)
        elif arity == "repeats":
            values = options(*needed, name, "one", name, "two", *positional).values()
            assert any(
                isinstance(option, list) and option[-2:] == ["one", "two"] for option in values
            ), name
        elif arity == "+":
            assert "on-disk" in options(*positional, name, "-", "1", "distinct").values()
        else:
            for value in choices or ["utf-8" if name == "--encoding" else "1"]:
                parsed_options = options(*needed, name, *[value] * arity, *positional)
                assert str(parsed_options).count("on-disk") == len(positional), name


def test_the_choices_of_the_peers_flags(write, capsys):
    for name, _, choices, _ in released_flags("decode"):
        for value in () if name.startswith("--") else choices:
            assert main.run(["decode", "-i", str(write("hund")), name, value]) == 0
            assert capsys.readouterr().out == "dog\n"


def test_decode_runs_as_a_module():
    done = subprocess.run(
        [sys.executable, "-m", "scfgjit.decode", "-h"], cwd=ROOT, capture_output=True
    )
    assert done.returncode == 0 and b"--nbest" in done.stdout

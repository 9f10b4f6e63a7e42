"""A peer's option does the same in its config and as a flag."""

import pytest

from scfgjit.formats.configs.options import OPTIONS, Use
from scfgjit.formats.configs.run import RunOptions

CONFIGS = {
    "moses": "[search-algorithm]\n3\n[feature]\nUnknownWordPenalty\n"
    "PhraseDictionaryMemory name=TM num-features=2 path=table tuneable-components=0,1\n"
    "[weight]\nTM= 0 1\n",
    "cdec": "grammar=rules\nweights=weights\n",
    "joshua": "tm = thrax pt 9 rules\nF 1\nfeature-function = OOVPenalty\nOOVPenalty 1\n",
}


@pytest.fixture(autouse=True)
def files(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rules = [("yes .", -1), ("yes .", -2), ("aye .", -3)]
    write("".join(f"[X] ||| oui ||| {text} ||| F={f} ||| 0-0\n" for text, f in rules), "rules")
    write("oui [X] ||| yes [X] ||| 1 1 ||| 0-0\noui [X] ||| aye [X] ||| 1 0.5 ||| 0-0\n", "table")
    write("F 1\n", "weights")
    write("oui\n", "in")


@pytest.fixture(params=["config", "flags"])
def call(request, run, write):
    """Runs a tool's small config with more options, once written into it and once as flags."""

    def call(tool, options):
        text, flags = CONFIGS[tool], []
        options = {"input" if tool == "cdec" else "input-file": ["in"], **options}
        for name, values in options.items():
            if request.param == "flags":
                flags += [f"-{name}", *values]
            elif tool == "moses":
                text += "\n".join([f"[{name}]", *(values or ["true"]), ""])
            else:
                text += f"{name} = {' '.join(values) or 'true'}\n"
        return run("-c", write(text), *flags)

    return call


@pytest.mark.parametrize(
    ("tool", "options", "out"),
    [
        ("moses", {"cbp": ["9"], "stack": ["5"], "th": ["2"], "mbr": ["false"]}, "yes\n"),
        ("moses", {"print-id": [], "start-translation-id": ["4"]}, "4 yes\n"),
        ("moses", {"output-hypo-score": [], "print-alignment-info": []}, "0.000 yes ||| 0-0\n"),
        ("moses", {"weight-overwrite": ["TM= x -1"]}, "aye\n"),
        (
            "moses", {"n-best-list": ["-", "1"], "print-alignment-info-in-n-best": []},
            "0 ||| yes ||| TM= 0 Glue= 0 GlueInverted= 0 ||| 0 ||| 0-0\n",
        ),
        (
            "moses", {"show-weights": []},
            "UnknownWordPenalty0 UNTUNEABLE\nTM= UNTUNEABLECOMPONENT 1\nGlue= 0\nGlueInverted= 0\n",
        ),
        (
            "cdec", {"k_best": ["2"], "unique_k_best": []},
            "0 ||| yes . ||| F=-1 ||| -1\n0 ||| aye . ||| F=-3 ||| -3\n",
        ),
        ("joshua", {"outputFormat": ["%i %e: %S %a %%"]}, "0 oui: Yes. 0-0 %%\n"),
        ("joshua", {"output-format": ["%i # %s"]}, "0 # yes .\n"),
        ("joshua", {"top_n": ["2"], "output-format": ["%k %c"]}, "1 -1.000\n2 -3.000\n"),
        (
            "joshua", {"top-n": ["2"], "use-unique-nbest": ["false"], "output-format": ["%f"]},
            "F=-1 tm_glue_0=1\nF=-2 tm_glue_0=1\n",
        ),
        ("joshua", {"weight-overwrite": ["F -1 tm_glue_0 0"]}, "aye .\n"),
    ],
)  # fmt: skip
def test_an_option_is_honoured(call, tool, options, out):
    done = call(tool, options)
    assert done.out == out and "warning" not in done.err


def test_lists_and_alignments_go_to_their_files(call, tmp_path):
    done = call("moses", {"n-best-list": ["lists", "5"], "alignment-output-file": ["links"]})
    assert done.out == "yes\n" and (tmp_path / "links").read_text() == "0-0\n"
    assert [line.split()[2] for line in (tmp_path / "lists").open()] == ["yes", "aye"]


@pytest.mark.parametrize(
    ("tool", "name"),
    [("moses", "osg"), ("cdec", "forest_output"), ("joshua", "server-port"), ("joshua", "maxlen")],
)
def test_an_output_that_we_lack_gets_a_notice(call, tool, name):
    done = call(tool, {name: ["7"]})
    assert done.out.startswith("yes") and name in done.err and "is ignored; " in done.err


def test_as_a_model_a_config_only_gets_a_notice(run, write):
    config = write(CONFIGS["joshua"] + "output-format = %S\ntop-n = 1\ninput-file = gone\n")
    done = run("decode", "-show-weights", "false", "-amortize", config, "-i", "in")
    assert done.out == "yes .\n" and done.err.endswith("with -c or -f: output-format\n")


def test_flags_outrank_the_config(run, write):
    config = write(CONFIGS["joshua"] + "output-format = %S\ntop-n = 3\ninput-file = gone\n")
    assert run("-c", config, "-k1", "-i", "in").out == "0 ||| yes . ||| F=-1 tm_glue_0=1 ||| -1\n"


def test_cdecs_flags_need_no_config(run):
    flags = "-f scfg --grammar rules -w weights -S 5 -F WordPenalty --k_best=1 --input in"
    assert run(*flags.split()).out.startswith("0 ||| yes . ||| F=-1 WordPenalty=-0.8")


def test_every_switch_of_a_run_has_its_field():
    options = {option for table in OPTIONS.values() for option in table.values()}
    switches = {
        option.name.replace("-", "_")
        for option in options
        if option.use == Use.RUN and option.is_switch
    }
    risks = {"consensus_decoding", "minimum_bayes_risk", "lminimum_bayes_risk"}
    assert switches - vars(RunOptions()).keys() == {"unique_k_best", "use_unique_nbest", *risks}


def test_the_weight_overwrite_flag_replaces_that_of_the_config(run, write):
    config = write(CONFIGS["joshua"] + "weight-overwrite = F -1\n")
    assert run("-c", config, "-i", "in").out == "aye .\n"
    assert run("-c", config, "-i", "in", "-weight-overwrite", "tm_glue_0 1").out == "yes .\n"


def test_the_mark_before_an_unknown_word_may_be_empty(run, write):
    flags = ["-mark-unknown", "-unknown-word-prefix", "", "-unknown-word-suffix", "?"]
    assert run("-f", write(CONFIGS["moses"]), "-i", write("non\n"), *flags).out == "non?\n"


def test_a_flag_replaces_cdecs_extra_glue_grammar(run, write):
    write("[S] ||| oui ||| first ||| F=9\n", "first")
    write("[S] ||| oui ||| second ||| F=5\n", "second")
    config = write(CONFIGS["cdec"] + "scfg_extra_glue_grammar=first\n")
    assert run("-c", config, "-i", "in", "--scfg_extra_glue_grammar", "second").out == "second\n"


def test_several_configs_are_read_as_their_tool_reads_them(run, write):
    write("[X] ||| oui ||| sure ||| F=1\n", "more")
    write("F -1\n", "opposite")
    first, second = write(CONFIGS["cdec"]), write("grammar=more\nweights=opposite\n")
    assert run("-c", first, "-c", second, "-i", "in").out == "sure\n"
    assert run("-c", second, "-c", first, "-i", "in").out == "aye .\n"
    first, second = write(CONFIGS["moses"]), write(CONFIGS["moses"].replace("0 1\n", "0 -1\n"))
    assert run("-f", first, "-f", second, "-i", "in").out == "yes\n"


def test_the_first_of_two_moses_sections_steers_the_run(run, write):
    config = write(CONFIGS["moses"] + "[n-best-list]\n-\n1\n[n-best-list]\n-\n2\n")
    done = run("-f", config, "-i", "in")
    assert len(done.out.splitlines()) == 1 and "a second [n-best-list] is ignored" in done.err


@pytest.mark.parametrize("name", ["constrain_parse", "use_pos_labels", "fuzzy_matching"])
def test_a_switch_that_joshua_never_uses_is_ignored(run, write, name):
    done = run("-c", write(CONFIGS["joshua"] + f"{name} = true\n"), "-i", "in")
    assert done.out == "yes .\n" and f"{name} is ignored" in done.err


@pytest.mark.parametrize("value", ["true", "false"])
def test_joshuas_parser_without_span_limits_earns_a_warning(run, write, value):
    done = run("-c", write(CONFIGS["joshua"] + f"no-dot-chart = {value}\n"), "-i", "in")
    assert done.out == "yes .\n" and "no-dot-chart is ignored; -maxspan holds" in done.err


@pytest.mark.parametrize(
    ("tool", "flag"),
    [
        ("moses", "-mbr-size"),
        ("moses", "-mbr-scale"),
        ("cdec", "--beam_prune"),
        ("cdec", "--density_prune"),
    ],
)
def test_options_of_mbr_and_of_forest_pruning_earn_a_warning(run, write, tool, flag):
    done = run("-c", write(CONFIGS[tool]), "-i", "in", flag, "2")
    assert done.out.startswith("yes") and f"{flag}: this flag is ignored" in done.err

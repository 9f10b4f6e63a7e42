"""The race: how fast scfgjit and its peers (Moses, cdec and Joshua) reach the same model score.

All decoders run the same model on the same sentences, in one run on one machine. A *setting* is
the width of a decoder's search: a peer's cube-pruning pop limit, or scfgjit's beam. docs/speed.md
gives the method and the results.

Commands:
    python -m bench.race                  the race itself
    python -m bench.race.sentences        choose the sentences for it
    python -m bench.race.whole_process    time each process from start to exit
    python -m bench.race.agreement        check that the decoders give equal scores

`preparation` exports the model for each peer, `contestants` has their command lines, `rounds`
runs them, `curves` turns the timings into speed ratios, and `report` prints and plots those.
"""

"""Where the best peak of the learning rate lies: one prior, one posterior, one rule for the next.

`docs/method.md` explains the model. Its terms, for this package:
    rate     the log of twice a curve's mean, which is the log peak of a linear decay of equal area
    lift     a curve's log peak minus its rate; 0 for a linear decay
    bottom   the rate at which a fidelity's valley has its least loss
    floor    that least loss
    edge     the log peak above which a fidelity's runs blow up
    scale    the loss that is added by a rate e times below the bottom
    plateau  the loss of a run that learns nothing, which is the same at every fidelity
    blind    of a rung whose runs are all too short or too small to leave the plateau
    sound    of a run that finished and did not blow up
    regret   the loss at a rate minus that at the best rate, in scales
    drift    how the bottom and the edge move from one fidelity to another
    stall    a length beyond which longer runs gain nothing, as when the model overfits
    carried  of a role beside the main rate, such as a batch size, which has this model too

A fidelity is given here as a `LogFidelity`, which is (0, 0) at the target. Nothing here calls the
Gaussian process.
"""

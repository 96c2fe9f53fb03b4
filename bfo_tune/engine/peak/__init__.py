"""Where the best peak of the learning rate lies: one prior, one posterior, one rule for the next.

`docs/method.md` explains the model. Its terms, for this package:
    rate     the log of twice a curve's mean, which is the log peak of a linear decay of equal area
    lift     a curve's log peak minus its rate; 0 for a linear decay
    level    the logs of a run's length and size, as shares of the full run's; (0, 0) at the target
    rung     the runs of one level
    bottom   the rate at which a level's valley has its least loss
    floor    that least loss
    edge     the log peak above which a level's runs blow up
    scale    the loss that is added by a rate e times below the bottom
    plateau  the loss of a run that learns nothing, which is the same at every level
    blind    of a rung whose runs are all too short or too small to leave the plateau

Nothing here calls the Gaussian process.
"""

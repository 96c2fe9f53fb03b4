"""The remarks and warnings that a result can carry, and their wording."""

from enum import Enum


class Reason(Enum):
    """Why a result needs a remark.

    Each value is a template, whose fields `Result._remark` fills in. Pickles store a member by its
    value, so values never change. To reword a remark, add it to `_REWORDED`.
    """

    # After confirming runs.
    CONFIRMED = "It rests on {fresh_runs} of the choice and {scored[1]} of {other}."
    SOME_UNUSABLE = "Of those, {unusable[0]} and {unusable[1]} {fault}; means leave them out."
    SOME_CRASHED = "A further {crashed[0]} and {crashed[1]} crashed."
    ONE_RUN_EACH = "One result of each cannot show the noise: use {words.confirm} or more."
    TIED_REPEATS = "The repeats are identical, so there is no interval. {words.ties}"
    SAME_SIDES = "The search's choice is {other} itself. {way_to_differ}."
    BASELINE_AHEAD = "{Other} did better, so it is what is recommended."
    CHOICE_UNRELIABLE = "The choice failed more often, so {other} is what is recommended."
    # Without them.
    NOTHING_BETTER = "The search found nothing better than {history.baseline_name}."
    ESTIMATED_GAIN = "The gain is only the model's estimate."
    UNKNOWN_GAIN = "No full run of {other} has a {words.value}, so the gain is unknown."
    CHEAP_COMPARISON = (
        "At {compared_at}, the dearest level where both ran, it gave {comparison[0].value:.4g} and "
        "the search's best run {comparison[1].value:.4g}."
    )
    NOT_CONFIRMED = "For a verdict, {way_to_a_verdict}."
    STILL_CONFIRMING = "The confirming runs do not all have a {words.value} yet."
    # In either case. These are shown as warnings.
    UNFINISHED = (
        "Only {spent:.3g} of the budget of {history.settings.budget:g} is spent. {words.going_on}"
    )
    ALL_EQUAL = "Every {words.trial} gave the same {words.value}, so nothing was learnt."
    NO_VALLEY = (
        "No {peak} did clearly better than the others, so nothing was learnt about it. The runs "
        "may be too short or too small to learn, or the best {peak} may lie far outside the range."
    )
    NO_PROGRESS = (
        "The longest runs did no better than the shortest, so they may have learnt nothing. Check "
        "that the {words.value} is better than an untrained model's."
    )
    DEAREST_DIVERGED = "Every run at {dearest} diverged or blew up, so that level is untested."
    DEAREST_FAILED = (
        "No run at {dearest} gave a result, so such runs are untested, and the recommended rate "
        "may be too low. Find out why they failed, and then raise the budget."
    )
    UNSURE = "The runs leave the best {peak} so uncertain that this one may be far off it."
    SHORTER_RUN_WON = (
        "A shorter run did better than any full one: {shorter.value:.4g} in {words.trial} "
        "{shorter.id} ({level}), against {best.value:.4g}."
    )
    OVERFITS = "{words.overfitting}"
    PEAK_AT_TOP = "The {peak} is at the top of its range, so a higher one may be better. Widen it."
    PEAK_AT_BOTTOM = (
        "The {peak} is at the bottom of its range, so a lower one may be better. Lower the range."
    )

    @classmethod
    def _missing_(cls, value: object) -> "Reason | None":
        """Recognise two further texts that pickles may hold, by their first words."""
        if str(value).startswith("A shorter run"):
            return cls.SHORTER_RUN_WON
        if str(value).startswith("The peak is at the top"):
            return cls.PEAK_AT_TOP
        return None

    @property
    def template(self) -> str:
        """The text that users read, before its fields are filled in."""
        return _REWORDED.get(self, self.value)

    @property
    def is_warning(self) -> bool:
        """Whether the summary shows it under "Warning", and not beside the verdict."""
        order = list(Reason)
        return order.index(self) >= order.index(Reason.UNFINISHED)


_REWORDED = {
    Reason.SOME_CRASHED: "A further {crashed[0]} and {crashed[1]} failed.",
    Reason.CHEAP_COMPARISON: (
        "At {compared_at}, the nearest that both came to a full run, it gave "
        "{comparison[0].value:.4g} and the search's best run {comparison[1].value:.4g}."
    ),
    Reason.DEAREST_DIVERGED: (
        "Every run at {dearest} diverged or blew up, so such runs are untested."
    ),
}

# These speak of a learning rate.
ABOUT_THE_PEAK = Reason.NO_VALLEY, Reason.UNSURE, Reason.PEAK_AT_TOP, Reason.PEAK_AT_BOTTOM

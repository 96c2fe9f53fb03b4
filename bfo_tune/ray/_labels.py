"""A few words on a trial's curves, for Tune's console and TensorBoard."""

from ray.tune.experiment import Trial

from bfo_tune.curve import Curve, describe
from bfo_tune.ray._nested import parts


def trial_name(trial: Trial) -> str:
    """Name a trial after its curves. Pass this function as Tune's `trial_name_creator`.

    Tune's console shortens a parameter's text to 20 characters, but shows a trial's name whole. The
    name also starts that of the trial's folder, which TensorBoard shows as the run.

    Args:
        trial: One of Tune's trials, from any searcher.

    Returns:
        Text such as "3f2a91bc linear decay, warm-up 3%, peak 0.0003, end 0".
    """
    curves = [describe(part) for part in parts(trial.config) if isinstance(part, Curve)]
    return f"{trial.trial_id} {'; '.join(curves)}".strip()


def describe_hparams(trial: Trial) -> None:
    """Put text in place of curves in what TensorBoard lists, since it leaves objects out.

    Tune keeps these values for display alone. The trial's config is not touched.
    """
    trial.evaluated_params = {
        name: describe(value) if isinstance(value, Curve) else value
        for name, value in trial.evaluated_params.items()
    }

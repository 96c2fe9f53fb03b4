"""Tell from its name which way a metric is better."""

import re

_BEST = {
    **dict.fromkeys(("acc", "accuracy", "accuracies", "f1", "precision", "recall"), "max"),
    **dict.fromkeys(("auc", "auroc", "ap", "map", "iou", "miou", "r2", "mrr", "ndcg"), "max"),
    **dict.fromkeys(("bleu", "rouge", "rougel", "psnr", "ssim", "reward", "mcc"), "max"),
    **dict.fromkeys(("dice", "jaccard", "spearman", "pearson", "kappa"), "max"),
    **dict.fromkeys(("loss", "nll", "perplexity", "ppl", "error", "wer", "cer"), "min"),
    **dict.fromkeys(("mse", "rmse", "mae", "mape"), "min"),
}
# These words say where or how a metric was taken, and may follow its name.
_QUALIFIER = re.compile(
    r"\d*|top\d*|val|valid|validation|eval|dev|test|epoch|mean|avg|macro|micro|weighted|score|rate"
)


def direction(name: str) -> str | None:
    """Return "min" or "max" for a metric of a well-known kind, and None for any other.

    >>> [direction(name) for name in ("val/f1_macro", "eval_wer", "neg_loss", "accuracy_gap")]
    ['max', 'min', None, None]
    """
    words = [x for x in re.split(r"[^a-z0-9]", name.lower()) if not _QUALIFIER.fullmatch(x)]
    if not words or {"neg", "negative", "minus"} & set(words):
        return None
    return _BEST.get(words[-1]) or _BEST.get(words[-1].rstrip("0123456789"))

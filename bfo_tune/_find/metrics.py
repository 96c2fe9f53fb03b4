"""Tell from its name which way a metric is better."""

import re

_MAXIMISED = re.compile(
    r"acc|accuracy|accuracies|f1|precision|recall|auc|auroc|ap|map|iou|miou|r2|mrr|ndcg|bleu"
    r"|rouge|rougel|psnr|ssim|reward|mcc|dice|jaccard|spearman|pearson|kappa"
)
_MINIMISED = re.compile(r"loss|nll|perplexity|ppl|error|wer|cer|mse|rmse|mae|mape")
# These words say where or how a metric was taken, and may follow its name.
_QUALIFIER = re.compile(
    r"\d*|top\d*|val|valid|validation|eval|dev|test|epoch|mean|avg|macro|micro|weighted|score|rate"
)
_NEGATIONS = {"neg", "negative", "minus"}


def direction(name: str) -> str | None:
    """Return "min" or "max" for a metric of a well-known kind, and None for any other.

    >>> [direction(name) for name in ("val/f1_macro", "eval_wer", "neg_loss", "accuracy_gap")]
    ['max', 'min', None, None]
    """
    words = re.split(r"[^a-z0-9]", name.lower())
    words = [word for word in words if not _QUALIFIER.fullmatch(word)]
    if not words or _NEGATIONS.intersection(words):
        return None
    # A number may be part of the name, as in "f1", or follow it, as in "acc5".
    for kind in (words[-1], words[-1].rstrip("0123456789")):
        if _MAXIMISED.fullmatch(kind):
            return "max"
        if _MINIMISED.fullmatch(kind):
            return "min"
    return None

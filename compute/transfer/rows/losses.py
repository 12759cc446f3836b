"""The losses, by the name that a job gives."""

from compute.transfer.rows.loss import Loss
from compute.transfer.rows.quantile_loss import QuantileLoss
from compute.transfer.rows.rank_loss import RankLoss

LOSSES: dict[str, type[Loss]] = {"quantile": QuantileLoss, "auc": RankLoss}

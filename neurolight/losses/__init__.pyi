from .loss import Loss as Loss
from .loss import foreground_logit as foreground_logit
from .segmentation import CrossEntropy as CrossEntropy
from .segmentation import Dice as Dice
from .segmentation import DiceCrossEntropy as DiceCrossEntropy

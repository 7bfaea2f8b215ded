# The weight of the cross-entropy beside Dice in the label-free methods' loss.
# This comparison is ours. DDeep3M+ gives no value, and Huang et al. (2020) set 0.5 and try no other.
experiment: ddeep3m-plus-small
space:
  model.loss.cross_entropy_weight: [0, 0.5, 2]
baseline: cross_entropy_weight=0.5
seeds: [0, 1, 2, 3, 4]

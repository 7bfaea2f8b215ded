# Fine-tunes the shipped generalist on your own labelled stacks. Two can be enough.
extends: generalist-pretraining
start_from: generalist
model.optimizer.lr: 0.002
data:
  simulated: false
  foreground_share: 0.75
  balance: true
  steps_per_epoch: 200
trainer:
  max_epochs: 2
  callbacks: []

# The PSPNet paper's Adapted-U-Net: the 2D U-Net with its Dice and Lovász loss.
extends: pspnet-paper
model.network: neurolight.networks.UNet2D

# Weak-neurite mining's first pseudo-labels, traced and scored like a prediction.
extends: otsu
model.segmenter: neurolight.methods.TracedTubes

# DDeep3M+'s first pseudo-labels, traced and scored like a prediction.
extends: otsu
model.segmenter: neurolight.methods.Hessian

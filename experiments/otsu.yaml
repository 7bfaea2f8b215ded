# Otsu's threshold, traced and scored like a network's prediction.
model:
  class_path: neurolight.methods.Baseline
  init_args:
    segmenter:
      class_path: neurolight.methods.Otsu

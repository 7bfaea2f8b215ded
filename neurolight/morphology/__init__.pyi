from .capsules import rasterise as rasterise
from .paths import PathTracer as PathTracer
from .scores import TreeScores as TreeScores
from .scores import score_trees as score_trees
from .thinning import ThinningTracer as ThinningTracer
from .tracer import Tracer as Tracer
from .tree import Tree as Tree

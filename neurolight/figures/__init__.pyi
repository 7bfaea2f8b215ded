from .neurons import draw_neurons as draw_neurons
from .overlay import draw_overlay as draw_overlay
from .trees import draw_trees as draw_trees

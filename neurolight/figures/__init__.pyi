from .canvas import check_figure_suffix as check_figure_suffix
from .overlay import draw_overlay as draw_overlay
from .trees import draw_trees as draw_trees

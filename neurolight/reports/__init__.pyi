from .exports import format_leaderboard as format_leaderboard
from .leaderboard import build_leaderboard as build_leaderboard
from .page import write_leaderboard as write_leaderboard
from .rankings import Leaderboard as Leaderboard
from .terminal import print_leaderboard as print_leaderboard
from .wandb_project import publish_leaderboard as publish_leaderboard

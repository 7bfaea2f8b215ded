from .leaderboard import Leaderboard as Leaderboard
from .leaderboard import build_leaderboard as build_leaderboard
from .page import write_leaderboard as write_leaderboard
from .terminal import print_leaderboard as print_leaderboard

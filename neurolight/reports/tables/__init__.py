"""A leaderboard as tables: in the terminal, and as text to paste."""

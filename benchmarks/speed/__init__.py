"""Each case runs ours and a peer in turn, checks that they agree, and gives the ratio."""

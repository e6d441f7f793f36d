"""Slip repair of recorded data: the live pass, then a second that sees both sides of a break."""

"""Finds cycle slips, outliers and receiver clock jumps, and repairs the slips (Kosarev, 2016).

A satellite's phases are `range - factor * ionosphere + level`, with a level for each signal. The
range's and the ionosphere's steps are predicted, and what that leaves is searched for whole cycles.
"""

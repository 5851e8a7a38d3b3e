"""Models over indices, such as age groups, patches and stages.

A declaration keeps its keys and texts as they were written, such as ``S[a]``. `build` expands them
into entries, such as ``S[0]``, so that everything below it sees an ordinary model.
"""

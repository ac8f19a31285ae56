"""Named data sets, experiment files and the code of the German hub paper.

The code is in datasets/, field/ and studies/. The modules beside this one are other names for some
of it, which users' experiment files rely on.
"""

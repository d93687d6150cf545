"""What this book adds to the paper's models. Nothing in the paper's own files imports it.

`_bounded`      an outcome that is cut off at bounds; `_areas` computes its moments and its CRPS
`_extended`     freer dynamics for the same laws
`_wrapper`      what those two, which are built around another model, take from it
`_rules`        Gauss rules for a step of V, which the grid solver uses in place of draws
"""

"""One module a method. Each has a function (Problem, Options) -> Outcome, named in options.METHODS."""

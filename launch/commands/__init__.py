"""One module a subcommand, each with a function `command`; and the options that they share."""

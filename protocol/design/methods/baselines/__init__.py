"""The yardsticks: a team with a link, and teams that do not signal."""

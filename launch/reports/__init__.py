"""The files that studies leave behind: HTML pages, CSV tables and figures."""

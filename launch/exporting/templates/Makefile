# Builds a program that reads one observation a line and prints one input a line.
# A board needs only @name@.c and @name@.h.
CFLAGS ?= -O2 -std=c99 -Wall -Wextra -pedantic

agent: main.c @name@.c @name@.h
	$(CC) $(CFLAGS) $(LDFLAGS) -o $@ main.c @name@.c

clean:
	$(RM) agent

.PHONY: clean

"""The same lock-step loop with no maths, on other tools: a plant sends a state, and two agents answer.

Each module has `steps_per_second(steps)`, timed once its processes have started.
"""

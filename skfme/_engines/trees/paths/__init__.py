"""The path between the ends of a step: its jumps, and its exact NLM."""

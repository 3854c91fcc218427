"""One module for each agent, and the parts that only they use."""

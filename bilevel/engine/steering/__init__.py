"""How users watch and steer a solve: the log, the callback, the warm start, and the export of a reformulation."""

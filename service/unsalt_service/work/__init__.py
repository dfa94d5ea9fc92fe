"""Doing the work: one task, the queue of them, and durable jobs."""

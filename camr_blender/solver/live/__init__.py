"""A schedule for poses that come one at a time: what a stream has to remember in place of looking ahead."""

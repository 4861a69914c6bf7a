"""A Scenario becomes tables and a schedule, and runs in batches on a back end."""

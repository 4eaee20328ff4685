"""The movielens domain."""

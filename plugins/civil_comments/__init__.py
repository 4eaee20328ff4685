"""The civil_comments domain."""

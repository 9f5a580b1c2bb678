"""Every reader and writer of outside files."""

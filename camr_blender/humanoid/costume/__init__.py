"""Chains of bones that hang from the solved body: skirts, capes, hair and tails."""

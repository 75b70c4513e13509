"""Delay-tolerant networking: bundles, their store, and the policies that route them."""

"""Tests that slopes are common to all cuts."""
